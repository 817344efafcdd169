import { join } from "node:path";
import { paceGarbageCollection } from "../codec/garbage.ts";
import { systemClock } from "../common/clock.ts";
import { errorMessage, SetupError } from "../common/errors.ts";
import { createLog } from "../common/log.ts";
import { MANIFEST, OutputFolder } from "../services/offline/output-folder.ts";
import { type Entry, Recovery, type Summary } from "../services/offline/recovery.ts";
import { Environment, readFlag } from "./environment.ts";
import { parseCommandLine } from "./flags.ts";
import { columns, commandHelp } from "./help.ts";
import type { OptionTable } from "./option.ts";
import { openDrives, quoted } from "./recover-drives.ts";
import { SERVER_OPTIONS } from "./server-options.ts";

const INTRODUCTION = `Usage: bunker recover DRIVE... --to DIR

Writes every object that the drives can still make to DIR/BUCKET/KEY, with no server. Give any
drives of one deployment, in any order. They are only read. DIR/${MANIFEST} lists each
key with its file and metadata, and what could not be recovered with the reason. Older versions go
to DIR/_versions/BUCKET/KEY/VERSION. Encrypted objects need their keys in BUNKER_KMS_SECRET_KEY.

  bunker recover /mnt/disk{1...16} --to /mnt/rescue

Exit status: 0 if everything was recovered, 2 if something is lost, in doubt or in a tier, 1 on an error.`;

const RECOVER_OPTIONS = {
  to: { flag: "to", placeholder: "DIR", help: "A new or empty folder, outside the drives.", parse: String },
  kmsKeys: { ...SERVER_OPTIONS.kmsKeys, help: "The server's keys, and for SSE-C those of clients, under any names." },
  envFile: SERVER_OPTIONS.envFile,
} satisfies OptionTable;

const INCOMPLETE = 2;
const MAX_OBJECTS_SHOWN = 100;
const PROGRESS_EVERY_MS = 10_000;

const count = (number: number): string => number.toLocaleString("en-US");

/** Tells of everything that is not plain success, and now and then of progress. */
function commentator(progress: () => Summary): (entry: Entry) => void {
  let shown = 0;
  let progressAt = systemClock.monotonic();
  return (entry) => {
    if (entry.type === "drive") console.error(`${entry.drive}: ${entry.note}`);
    if (entry.type === "problem") console.error(entry.problem);
    if (entry.type !== "object") return;
    const { status, bucket, key, version, reason } = entry;
    if (status !== "recovered" && shown++ <= MAX_OBJECTS_SHOWN) {
      const line = `${status} ${quoted(`${bucket}/${key}`)}${version ? ` version ${quoted(version)}` : ""}: ${reason}`;
      console.error(shown > MAX_OBJECTS_SHOWN ? "There are more like these in the manifest." : line);
    }
    if (systemClock.monotonic() - progressAt < PROGRESS_EVERY_MS) return;
    progressAt = systemClock.monotonic();
    console.error(`Recovered so far: ${count(progress().recovered)} objects, ${count(progress().bytes)} bytes`);
  };
}

function describe(summary: Summary, folder: string): string {
  const shortfalls: [number: number, label: string, meaning: string][] = [
    [summary.uncertain, "Uncertain", "written out, but perhaps overwritten or deleted since"],
    [summary.older, "Older", "written out as they were before a write that is lost"],
    [summary.unindexed, "Unindexed", "made from shard files that have no record"],
    [summary.encrypted, "Encrypted", "not written out, because their keys were not given"],
    [summary.tiered, "In tiers", "not written out: the manifest says where their bytes are"],
    [summary.lost, "Lost", "not written out"],
    [summary.problems, "Problems", "see above"],
  ];
  const rows: [string, string][] = [
    ["Recovered", count(summary.recovered)],
    ...shortfalls.flatMap(([number, label, meaning]): [string, string][] =>
      number > 0 ? [[label, `${count(number)}, ${meaning}`]] : [],
    ),
    ["Bytes", count(summary.bytes)],
    ["Manifest", join(folder, MANIFEST)],
  ];
  return `${summary.complete ? "Every object was recovered." : "The recovery is not complete."}\n${columns(rows)}`;
}

export async function run(args: string[]): Promise<number> {
  const commandLine = parseCommandLine(args, RECOVER_OPTIONS);
  if (commandLine.wantsHelp) {
    console.log(commandHelp(INTRODUCTION, RECOVER_OPTIONS));
    return 0;
  }
  const folder = readFlag(commandLine, RECOVER_OPTIONS.to);
  if (folder === undefined || commandLine.positionals.length === 0) {
    throw new SetupError("Give the drives and a folder for the objects: bunker recover DRIVE... --to DIR.");
  }
  const environment = new Environment(commandLine, process.env, createLog("text"));
  environment.loadFile(RECOVER_OPTIONS.envFile);
  const kmsKeys = environment.read(RECOVER_OPTIONS.kmsKeys);
  using deployment = openDrives(commandLine.positionals);
  const output = new OutputFolder(folder, deployment.paths);
  paceGarbageCollection();
  const recovery: Recovery = new Recovery(
    deployment,
    output,
    commentator(() => recovery.summary),
    kmsKeys,
  );
  const summary = await recovery.run().catch((error: unknown) => {
    // Trouble with the drives is never thrown, so a system call that fails was made for the output.
    if (!(error instanceof Error && "syscall" in error)) throw error;
    throw new SetupError(`Stopped, because ${folder} cannot be written to: ${errorMessage(error)}.`);
  });
  console.log(describe(summary, output.path));
  return summary.complete ? 0 : INCOMPLETE;
}
