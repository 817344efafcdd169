import { version } from "../../package.json";
import type { Log } from "../common/log.ts";
import { bracketed } from "../common/urls.ts";
import { isEveryInterface } from "../node/local-node.ts";
import type { PoolReport, RunningNode } from "../node/running-node.ts";
import type { Settings } from "../node/settings.ts";
import type { Endpoint } from "../store/layout.ts";
import type { SecretSource } from "./credentials.ts";
import { counted } from "./format.ts";
import { columns } from "./help.ts";
import type { OutputMode } from "./output.ts";

export const READY = "Bunker is ready";

export interface Startup {
  settings: Pick<Settings, "address" | "console" | "layout" | "region">;
  node: Omit<RunningNode, "stop">;
  /** Absent when the credentials were generated. */
  secretSource: SecretSource | undefined;
}

type Row = [label: string, text: string];

export function shellQuote(word: string): string {
  return /^[\w@%+:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

export function endpointUrl({
  settings: { address },
  node,
}: {
  settings: Pick<Settings, "address">;
  node: Pick<RunningNode, "port" | "secure">;
}): string {
  // A certificate is likelier to hold the name than the address.
  const loopback = node.secure ? "localhost" : "127.0.0.1";
  const host = isEveryInterface(address.host) ? loopback : address.host;
  return `${node.secure ? "https" : "http"}://${bracketed(host)}:${node.port}`;
}

function consoleUrl({ node: { console: address, secure } }: Startup): string | undefined {
  if (!address) return undefined;
  return endpointUrl({ settings: { address }, node: { port: address.port, secure } });
}

/** How many nodes may fail, whichever they are, before some set has lost more than `driveTolerance` drives. */
function nodeTolerance(sets: Endpoint[][], driveTolerance: number): number {
  const perSet = sets.map((set) => {
    const shares = [...Map.groupBy(set, ({ node }) => node).values()].map((drives) => drives.length);
    let lost = 0;
    return shares
      .sort((a, b) => b - a)
      .findIndex((share) => {
        lost += share;
        return lost > driveTolerance;
      });
  });
  return Math.min(...perSet);
}

function poolRows(pool: PoolReport, sets: Endpoint[][], label: string): Row[] {
  const { setCount, drivesPerSet, parity, readTolerance, writeTolerance } = pool;
  const nodeCount = new Set(sets.flat().map(({ node }) => node)).size;
  const spread = nodeCount > 1 ? ` on ${nodeCount} nodes` : "";
  const shape = `${counted(setCount, "set")} of ${counted(drivesPerSet, "drive")}${spread}`;
  const rows: Row[] = [[label, `${shape}, ${drivesPerSet - parity} data + ${parity} parity`]];
  if (readTolerance === 0) return [...rows, ["May fail", "no drive: without parity, a lost drive is lost data"]];
  const each = setCount > 1 ? " of each set" : "";
  rows.push(["May fail", `${counted(readTolerance, "drive")}${each} for reads, ${writeTolerance} for writes`]);
  if (nodeCount > 1) {
    const [reads, writes] = [nodeTolerance(sets, readTolerance), nodeTolerance(sets, writeTolerance)];
    rows.push(["", `${counted(reads, "node")} for reads, ${writes} for writes`]);
  }
  return rows;
}

function credentialRows({ node, secretSource }: Startup, anonymous: boolean): Row[] {
  const origin: Row[] = secretSource ? [] : [["Kept in", node.credentialsFile ?? "the drives"]];
  if (anonymous) return origin;
  const secret = secretSource ? `(from ${secretSource.source})` : node.credentials.secretKey;
  return [["Access key", node.credentials.accessKey], ["Secret key", secret], ...origin];
}

/** A secret that the operator supplied is referred to, never shown. */
function clientCommands(startup: Startup): string {
  const { settings, node, secretSource } = startup;
  const url = shellQuote(endpointUrl(startup));
  const accessKey = shellQuote(node.credentials.accessKey);
  const reference = secretSource?.file ? `$(cat ${shellQuote(secretSource.file)})` : `$${secretSource?.source}`;
  const secretKey = secretSource ? `"${reference}"` : shellQuote(node.credentials.secretKey);
  const aws = `aws --endpoint-url ${url} --region ${settings.region || "us-east-1"} s3 ls`;
  return [
    "Try it with either client:",
    `  export AWS_ACCESS_KEY_ID=${accessKey} AWS_SECRET_ACCESS_KEY=${secretKey}`,
    `  ${aws}`,
    `  mc alias set bunker ${url} ${accessKey} ${secretKey}`,
  ].join("\n");
}

function textBanner(startup: Startup, anonymous: boolean): string {
  const { settings, node } = startup;
  const reach = isEveryInterface(settings.address.host) ? " (and every other interface)" : "";
  const page = consoleUrl(startup);
  const publicPage = settings.console?.publicUrl ? ` (and ${settings.console.publicUrl})` : "";
  const rows: Row[] = [
    ["Endpoint", endpointUrl(startup) + reach],
    ...(page ? [["Console", page + publicPage] satisfies Row] : []),
    ...(settings.region ? [["Region", settings.region] satisfies Row] : []),
    ...credentialRows(startup, anonymous),
    ...node.pools.flatMap((pool, index) =>
      poolRows(pool, settings.layout[index] ?? [], node.pools.length > 1 ? `Pool ${index + 1}` : "Layout"),
    ),
    ...node.faultyDrives.map(({ drive, cause }): Row => ["Faulty", `${drive}: ${cause}`]),
  ];
  const commands = anonymous ? [] : [clientCommands(startup)];
  return [`${READY} (version ${version})`, columns(rows), ...commands].join("\n\n");
}

/** JSON goes to log collectors, so it never holds a secret: it names the file of generated credentials instead. */
function jsonBanner(startup: Startup, anonymous: boolean): string {
  const { pools, faultyDrives, credentials, credentialsFile } = startup.node;
  return JSON.stringify({
    time: new Date().toISOString(),
    level: "info",
    message: READY,
    version,
    endpoint: endpointUrl(startup),
    console: consoleUrl(startup),
    region: startup.settings.region,
    accessKey: anonymous ? undefined : credentials.accessKey,
    credentialsFile,
    pools,
    faultyDrives,
  });
}

/** Says that the node serves. Under `--quiet`, only what the operator must still know goes to the log. */
export function announce(
  startup: Startup,
  { quiet, json, anonymous = false }: OutputMode,
  log: Log,
  print: (text: string) => void = console.log,
): void {
  if (!quiet) {
    print((json ? jsonBanner : textBanner)(startup, anonymous));
    return;
  }
  const { credentialsFile, faultyDrives } = startup.node;
  if (!startup.secretSource) log.warn("Using generated root credentials", { credentialsFile });
  for (const faulty of faultyDrives) log.warn("Started without a drive", faulty);
}
