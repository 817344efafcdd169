/** Runs a checkout of ceph/s3-tests against fresh servers. It installs nothing, and writes nothing to the checkout. */
import { existsSync, rmSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { errorMessage } from "../../src/common/errors.ts";
import { TestProcess, temporaryFolder } from "../../test/support/process.ts";
import expected from "./expected-failures.toml";
import { compare, counts, mergeStages, type Outcome } from "./report.ts";
import { bunker, minio, type Program, startTarget } from "./target.ts";

const USAGE = `Usage: bun run conformance --suite CHECKOUT [options] [-- pytest arguments]

  --suite CHECKOUT  A checkout of ceph/s3-tests
  --python PYTHON   An interpreter that has the suite's requirements (default: python3)
  --minio BINARY    Judge MinIO instead, and only count
  --jobs N          Share the tests among N servers, from 1 to 16 (default: 1)
  --verbose         Show what pytest and the servers print`;

const FILES = ["test_s3.py", "test_headers.py"];
const MAX_JOBS = 16;
/** All passed, some failed, or this share had none. */
const FINISHED_EXIT_CODES = [0, 1, 5];

interface Run {
  suite: string;
  python: string;
  program: Program;
  isBunker: boolean;
  jobs: number;
  verbose: boolean;
  pytestArguments: string[];
}

function parseRun(): Run {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      suite: { type: "string" },
      python: { type: "string", default: "python3" },
      minio: { type: "string" },
      jobs: { type: "string", default: "1" },
      verbose: { type: "boolean", default: false },
    },
  });
  const jobs = Number(values.jobs);
  if (!values.suite || !Number.isInteger(jobs) || jobs < 1 || jobs > MAX_JOBS) throw new Error(USAGE);
  const suite = resolve(values.suite);
  if (!testFiles(suite).every(existsSync)) throw new Error(`${suite} has no s3tests/functional/${FILES[0]}.`);
  return {
    suite,
    python: executable(values.python),
    program: values.minio ? minio(executable(values.minio)) : bunker(),
    isBunker: !values.minio,
    jobs,
    verbose: values.verbose,
    pytestArguments: positionals,
  };
}

function testFiles(suite: string): string[] {
  return FILES.map((file) => join(suite, "s3tests/functional", file));
}

function executable(name: string): string {
  const path = Bun.which(name);
  if (!path) throw new Error(`${name} is not a program that can be run.`);
  return resolve(path);
}

async function runShare(run: Run, index: number, folder: string): Promise<Outcome[]> {
  await mkdir(folder);
  await using target = await startTarget(run.program, folder);
  const outcomes = Bun.file(join(folder, "outcomes.jsonl"));
  const flags = ["-p", "bunker_plugin", "-p", "no:cacheprovider", "-q", "--tb=short", "--disable-warnings"];
  await using pytest = new TestProcess(
    [run.python, "-m", "pytest", ...flags, ...testFiles(run.suite), ...run.pytestArguments],
    {
      cwd: folder,
      env: {
        PYTHONPATH: import.meta.dir,
        PYTHONDONTWRITEBYTECODE: "1",
        S3TEST_CONF: target.configurationPath,
        SSL_CERT_FILE: target.certificatePath,
        REQUESTS_CA_BUNDLE: target.certificatePath,
        // The suite gives every client its endpoint and keys. Nothing else may be looked for.
        AWS_EC2_METADATA_DISABLED: "true",
        CONFORMANCE_SHARE: `${index}/${run.jobs}`,
        CONFORMANCE_OUTCOMES: outcomes.name,
      },
    },
  );
  const exitCode = await Promise.race([pytest.exited, target.server.exited.then(() => undefined)]);
  if (exitCode === undefined) throw new Error(`The server stopped:\n${target.server.output}`);
  if (!FINISHED_EXIT_CODES.includes(exitCode)) throw new Error(`pytest did not finish:\n${pytest.output}`);
  if (run.verbose) console.log(`${pytest.output}\n${target.server.output}`);
  return (await outcomes.exists()) ? (Bun.JSONL.parse(await outcomes.text()) as Outcome[]) : [];
}

async function main(): Promise<boolean> {
  const run = parseRun();
  const root = await temporaryFolder();
  process.on("exit", () => rmSync(root, { recursive: true, force: true, maxRetries: 3 }));
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(130));

  const shares = Array.from({ length: run.jobs }, (_, index) => runShare(run, index, join(root, `job${index + 1}`)));
  const outcomes = mergeStages((await Promise.all(shares)).flat());
  if (outcomes.length === 0) throw new Error("No test ran. Has the interpreter got pytest, and does any test match?");

  const report = run.isBunker ? compare(outcomes, expected.failures) : { text: "", isAsExpected: true };
  console.log(report.text + counts(outcomes));
  return report.isAsExpected;
}

try {
  process.exitCode = (await main()) ? 0 : 1;
} catch (error) {
  console.error(errorMessage(error));
  process.exit(2);
}
