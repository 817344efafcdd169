import { PayloadDecrypter } from "../admin/payload.ts";
import { paceGarbageCollection } from "../codec/garbage.ts";
import { systemClock } from "../common/clock.ts";
import { SetupError } from "../common/errors.ts";
import { createLog } from "../common/log.ts";
import { loadTrustedCertificates } from "../http/certificates.ts";
import type { Credentials } from "../node/settings.ts";
import { type Address, connect } from "../services/import/connect.ts";
import type { Endpoint } from "../services/import/endpoint.ts";
import { Importer } from "../services/import/importer.ts";
import type { ImportOptions } from "../services/import/job.ts";
import { DriveSource } from "../services/import/minio/drive-source.ts";
import { Report } from "../services/import/report.ts";
import { LiveSource } from "../services/import/s3/live-source.ts";
import type { Source } from "../services/import/source.ts";
import { findCertsDir, findCredentials } from "./client-settings.ts";
import { Environment, parseGiven } from "./environment.ts";
import { parseCommandLine } from "./flags.ts";
import { commandHelp } from "./help.ts";
import { INTRODUCTION, IMPORT_OPTIONS as OPTIONS } from "./import-options.ts";
import { ImportDisplay } from "./import-progress.ts";
import { localFolders } from "./recover-drives.ts";

const INCOMPLETE = 2;

function readSourceCredentials(environment: Environment): Credentials | undefined {
  const [accessKey, secretKey] = [environment.read(OPTIONS.sourceUser), environment.read(OPTIONS.sourcePassword)];
  if (accessKey && secretKey) return { accessKey, secretKey };
  if (accessKey || secretKey) throw new SetupError("Set both BUNKER_SOURCE_ACCESS_KEY and BUNKER_SOURCE_SECRET_KEY.");
  return undefined;
}

function readOptions(environment: Environment): ImportOptions {
  return {
    isDryRun: environment.read(OPTIONS.dryRun) ?? false,
    parallel: environment.readOrDefault(OPTIONS.parallel),
    buckets: environment.read(OPTIONS.buckets),
    readsBack: environment.read(OPTIONS.readBack) ?? false,
    deletes: environment.read(OPTIONS.delete) ?? false,
    ignoresEtags: environment.read(OPTIONS.ignoreEtags) ?? false,
    allowsStale: environment.read(OPTIONS.allowStale) ?? false,
  };
}

function openDriveSource(
  folders: string[],
  root: Credentials,
  environment: Environment,
  report: Report,
): Promise<Source> {
  const decrypter = new PayloadDecrypter();
  const openUnderRoot = (sealed: Uint8Array): Promise<Buffer> =>
    decrypter.decrypt(`${root.accessKey}:${root.secretKey}`, sealed);
  return DriveSource.open(
    folders,
    {
      kmsKeys: environment.read(OPTIONS.kmsKeys) ?? [],
      openUnderRoot,
      allowsStale: environment.read(OPTIONS.allowStale) ?? false,
    },
    report,
  );
}

async function connectTarget(address: Omit<Address, "variables">): Promise<Endpoint> {
  const { store, kind } = await connect(
    { ...address, variables: "BUNKER_ROOT_USER and BUNKER_ROOT_PASSWORD" },
    systemClock,
  );
  if (kind !== "Bunker") throw new SetupError(`--to must name a Bunker, and ${address.origin} does not answer as one.`);
  return store;
}

export async function run(args: string[]): Promise<number> {
  const commandLine = parseCommandLine(args, OPTIONS);
  if (commandLine.wantsHelp) {
    console.log(commandHelp(INTRODUCTION, OPTIONS));
    return 0;
  }
  const log = createLog("text");
  const environment = new Environment(commandLine, process.env, log);
  environment.loadFile(OPTIONS.envFile);
  const [mode, ...places] = commandLine.positionals;
  const to = environment.read(OPTIONS.to);
  if (!to || !(mode === "minio" ? places.length > 0 : mode === "s3" && places.length === 1)) {
    throw new SetupError("Write `bunker import minio DRIVE... --to URL` or `bunker import s3 SOURCE_URL --to URL`.");
  }
  const from = mode === "s3" ? parseGiven(OPTIONS.to, { text: places.join(), source: "The source" }) : undefined;
  const folders = from ? [] : localFolders(places);
  const options = readOptions(environment);
  if (from?.origin === to.origin) throw new SetupError("The source and --to are the same server.");
  if (options.buckets?.length === 0) throw new SetupError("--buckets names no bucket.");
  if (options.deletes && !from)
    throw new SetupError("--delete needs `import s3`: drives that lack a version may only have lost it.");

  const certsDir = findCertsDir(environment);
  const authorities = loadTrustedCertificates(certsDir);
  const sourceCredentials = readSourceCredentials(environment);
  const target = await connectTarget({
    origin: to.origin,
    credentials: findCredentials(environment, commandLine, log),
    authorities,
  });
  const root = sourceCredentials ?? target.remote.settings.credentials;
  const display = new ImportDisplay(systemClock, environment.read(OPTIONS.json) ?? false);
  const report = new Report((finding) => display.tell(finding));
  const variables = "BUNKER_SOURCE_ACCESS_KEY and BUNKER_SOURCE_SECRET_KEY";
  const region = environment.read(OPTIONS.sourceRegion);
  const live =
    from && (await connect({ origin: from.origin, credentials: [root], region, authorities, variables }, systemClock));
  const source = live
    ? new LiveSource(live.store, live.kind, report)
    : await openDriveSource(folders, root, environment, report);

  paceGarbageCollection();
  display.follow(report);
  const job = { source, target, report, options: { ...options, sourceRoot: root.accessKey } };
  await new Importer(job, live ? [target, live.store] : [target]).run().finally(() => display.stop());
  display.conclude(report, options.isDryRun);
  return report.tally.failed > 0 ? INCOMPLETE : 0;
}
