import { SetupError } from "../common/errors.ts";
import { type Finding, inspect, type RecordReport, type ShardReport } from "../services/offline/inspection.ts";
import { readFlag } from "./environment.ts";
import { parseCommandLine } from "./flags.ts";
import { columns, commandHelp } from "./help.ts";
import type { OptionTable } from "./option.ts";
import { openDrives, quoted } from "./recover-drives.ts";
import { parseSwitch } from "./values.ts";

const INTRODUCTION = `Usage: bunker inspect [FLAGS] DRIVE... BUCKET/KEY

Prints the records that each drive has of a key, and checks the drive's shards of them. It needs
no server, and only reads.

  bunker inspect /mnt/disk1 photos/2024/cat.jpg

Exit status: 0 if a record was found, 2 if none was, 1 on an error.`;

const INSPECT_OPTIONS = {
  json: {
    flag: "json",
    help: "Print a JSON array, with an element for each version of the key on each drive.",
    parse: parseSwitch,
  },
} satisfies OptionTable;

const NOT_FOUND = 2;
const KINDS = { value: "Object", deleteMarker: "Delete marker", tombstone: "Delete" } as const;

type Line = [label: string, text: string | undefined | false];

function table(lines: Line[]): string {
  return columns(lines.flatMap(([label, text]): [string, string][] => (text ? [[label, text]] : [])));
}

function describeShard({ id, size, shard, dataShards, parityShards, state, file, damagedBlocks }: ShardReport): string {
  const role = shard === undefined ? "shard" : `${shard < dataShards ? "data" : "parity"} shard ${shard + 1}`;
  const condition = damagedBlocks ? `damaged in ${damagedBlocks} of its blocks` : state;
  return `${role} of ${dataShards}+${parityShards} for ${size} bytes, ${condition}: ${file ?? id}`;
}

function describeRecord(record: RecordReport): string {
  const { kind, stamp, confirmed, checksum, form, shards, encryption, retention } = record;
  const pairs = (label: string, values: Record<string, string> = {}): Line[] =>
    Object.entries(values).map(([name, value]) => [label, `${quoted(name)}: ${quoted(value)}`]);
  const shardLabel = (at: number): string =>
    form === "parts" ? `Part ${at + 1}` : form === "file" ? "File" : "Inline";
  const lines = table([
    ["Time", record.modifiedAt],
    ["Size", record.size?.toString()],
    ["ETag", record.etag],
    ["Checksum", checksum && `${checksum.algorithm} ${checksum.value} (${checksum.type})`],
    ["Class", record.storageClass],
    ["Tier", record.remote && `${record.remote.tier}, as ${record.remote.object} after its prefix`],
    ["Encryption", encryption && [encryption.kind, encryption.keyName && quoted(encryption.keyName)].join(" ").trim()],
    ["Retention", retention && `${retention.mode} until ${retention.until}`],
    ["Legal hold", record.legalHold && "on"],
    ...pairs("Header", record.headers),
    ...pairs("Tag", record.tags),
    ["Upload", record.uploadId],
    ["Parts", form === "parts" && !shards && "their list is damaged"],
    ...(shards ?? []).map((shard, at): Line => [shardLabel(at), describeShard(shard)]),
  ]);
  return `${KINDS[kind]} ${stamp}, ${confirmed ? "confirmed" : "not confirmed"}\n${lines}`;
}

function describe(finding: Finding, hasVersions: boolean): string {
  const { drive, place, index, bucket, bucketId, key, version, isLatest, pending, damaged, records } = finding;
  const lines = table([
    ["Place", place && `drive ${place.index + 1} of set ${place.set + 1} of pool ${place.pool + 1}`],
    ["Index", index],
    ["Bucket id", String(bucketId)],
    ["Version", hasVersions && `${quoted(version ?? "null")}${isLatest ? ", the latest on this drive" : ""}`],
    ["State", pending ? "waits for settling or repair" : "settled"],
    ["Damage", damaged && "a record of this key is damaged"],
  ]);
  return [`${quoted(`${bucket}/${key}`)} on ${drive}\n${lines}`, ...records.map(describeRecord)].join("\n");
}

export async function run(args: string[]): Promise<number> {
  const commandLine = parseCommandLine(args, INSPECT_OPTIONS);
  if (commandLine.wantsHelp) {
    console.log(commandHelp(INTRODUCTION, INSPECT_OPTIONS));
    return 0;
  }
  const patterns = commandLine.positionals.slice(0, -1);
  const [name = "", bucket, key] = /^(?:s3:\/\/)?([^/]+)\/(.+)$/s.exec(commandLine.positionals.at(-1) ?? "") ?? [];
  if (patterns.length === 0 || bucket === undefined || key === undefined) {
    throw new SetupError("Give a drive and an object: bunker inspect DRIVE BUCKET/KEY.");
  }
  using deployment = openDrives(patterns);
  for (const [path, note] of deployment.notes) console.error(`${path}: ${note}`);

  const findings = inspect(deployment, bucket, key);
  if (findings.some((finding) => finding.bucket !== bucket)) {
    console.error(`These drives do not tell which bucket is ${quoted(bucket)}. It may be any of those below.`);
  }
  const hasVersions = findings.some(({ version }) => version !== undefined);
  if (readFlag(commandLine, INSPECT_OPTIONS.json)) console.log(JSON.stringify(findings, null, 2));
  else if (findings.length > 0) console.log(findings.map((finding) => describe(finding, hasVersions)).join("\n\n"));
  if (findings.length > 0) return 0;
  const hint = deployment.pools.flat().length > 1 ? " It may be in another erasure set." : "";
  console.error(`No record of ${quoted(name)} can be read on these drives.${hint}`);
  return NOT_FOUND;
}
