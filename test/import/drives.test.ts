import { afterAll, beforeAll, expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import {
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { freePort } from "../support/ports.ts";
import { runBunker } from "../support/process.ts";
import { answersOf, versionAnswers } from "./answers.ts";
import { POOLS, unpack } from "./fixture.ts";
import { importEnv, runImport, startTarget } from "./importing.ts";
import { clientsOf } from "./minio.ts";

let intact: Awaited<ReturnType<typeof unpack>>;
let target: Awaited<ReturnType<typeof startTarget>>;
let s3: ReturnType<typeof clientsOf>["s3"];

beforeAll(async () => {
  [intact, target] = await Promise.all([unpack(), startTarget()]);
  s3 = clientsOf(target).s3;
});

afterAll(async () => {
  s3.destroy();
  await Promise.all([target.dispose(), intact[Symbol.asyncDispose]()]);
});

/** The key's folder on each drive that has it. */
const foldersOf = (drives: string[], path: string) =>
  drives.map((drive) => join(drive, path)).filter((folder) => existsSync(join(folder, "xl.meta")));
const shardFile = (folder: string) =>
  join(
    folder,
    readdirSync(folder).find((name) => name !== "xl.meta"),
    "part.1",
  );

function flip(file: string, at: number) {
  const bytes = readFileSync(file);
  bytes[at < 0 ? bytes.length + at : at] ^= 1;
  writeFileSync(file, bytes);
}

test("a dry run counts what it would move, and writes nothing", async () => {
  const { exitCode, summary } = await runImport(target, ["minio", ...intact.drives, "--dry-run"]);

  const versions = Object.values(intact.answers.buckets).flatMap(({ keys }) => Object.values(keys).flat());
  expect(summary).toMatchObject({ dryRun: true, buckets: 5, moved: versions.length, failed: 0 });
  expect(exitCode).toBe(0);
  expect((await s3.listBuckets({})).Buckets ?? []).toEqual([]);
});

test("without the KMS key, what is sealed is listed", async () => {
  const args = ["minio", ...intact.drives, "--dry-run"];
  const { exitCode, failed } = await runImport(target, args, { MINIO_KMS_SECRET_KEY: undefined });

  expect(exitCode).toBe(2);
  expect(failed.map(({ key, item }) => key ?? item)).toEqual(
    expect.arrayContaining(["sealed/kms", "late", 'user "ann"']),
  );
  for (const { reason } of failed) expect(reason).toContain('KMS key "old", but MINIO_KMS_SECRET_KEY is not set');
});

test("Bunker answers as MinIO did, the drives are untouched, and a second run finds nothing to do", async () => {
  // Listing a folder reads it, so the paths are found once. An access time before the last change is always updated.
  const paths = execFileSync("find", [...intact.drives, "-print0"]);
  const onAll = (...command: string[]) => execFileSync("xargs", ["-0", ...command], { input: paths, encoding: "utf8" });
  onAll("touch", "-a", "-d", "2001-01-01");
  const before = onAll("stat", "-c", "%n %s %x %y %z");

  const first = await runImport(target, [
    "minio",
    ...POOLS.map((pool) => join(intact.root, pool)).reverse(),
    "--read-back",
  ]);

  expect(first).toMatchObject({ exitCode: 0, findings: [] });
  expect(onAll("stat", "-c", "%n %s %x %y %z")).toBe(before);
  expect(await answersOf(target)).toEqual(intact.answers);
  const second = await runImport(target, ["minio", ...intact.drives]);
  expect(second.summary).toMatchObject({ moved: 0, present: first.summary.moved, updated: 0, failed: 0 });
  expect(await answersOf(target)).toEqual(intact.answers);
});

test("an object that was written to Bunker since is left alone, and reported", async () => {
  await s3.putObject({ Bucket: "plain", Key: "inline", Body: "written after the switch" });

  const { failed } = await runImport(target, ["minio", ...intact.drives, "--buckets", "plain"]);

  expect(failed).toMatchObject([{ key: "inline", reason: expect.stringContaining("newer object") }]);
  expect(await (await s3.getObject({ Bucket: "plain", Key: "inline" })).Body.transformToString()).toBe(
    "written after the switch",
  );
});

test("with half of the drives of each set gone, only the object with less parity is lost", async () => {
  await using fresh = await startTarget();
  const drives = intact.drives.filter((_drive, at) => [1, 2, 4, 7, 8, 9].includes(at));

  const { exitCode, failed, findings } = await runImport(fresh, ["minio", ...drives, join(intact.root, "gone")]);

  expect(exitCode).toBe(2);
  expect(failed).toMatchObject([
    { key: "reduced", reason: "Its record is on 2 of the 4 drives of its set, and it needs 3." },
  ]);
  expect(findings.filter(({ reason }) => reason === "It has 2 of its 4 drives.")).toHaveLength(3);
  const expected = structuredClone(intact.answers);
  delete expected.buckets.plain.keys.reduced;
  expect(await answersOf(fresh)).toEqual(expected);
});

test("damage is repaired as far as parity allows, the rest is listed, and nothing stale comes back", async () => {
  await using damaged = await unpack();
  await using fresh = await startTarget();
  const at = (path: string) => foldersOf(damaged.drives, path);
  // Every file is damaged, but no block in more than two.
  for (const [index, folder] of at("plain/blocks").entries()) flip(shardFile(folder), index < 2 ? 100 : 600_000);
  for (const folder of at("plain/whole block").slice(1)) truncateSync(shardFile(folder), 1000);
  const [first, second] = at("plain/inline");
  flip(join(first, "xl.meta"), -1);
  flip(join(second, "xl.meta"), 60);
  for (const folder of at("plain/one byte")) flip(join(folder, "xl.meta"), 60);
  // A delete that one drive missed, and a bucket's deletion likewise.
  for (const folder of at("plain/copied").slice(1)) rmSync(folder, { recursive: true });
  cpSync(join(damaged.drives[0], "plain"), join(damaged.drives[0], "removed-bucket"), { recursive: true });
  // One drive has another write under this name.
  const [keeper] = at("plain/described");
  cpSync(join(at("plain/checksums/SHA1")[0], "xl.meta"), join(keeper, "xl.meta"));
  // The latest version is lost, and the older ones are whole.
  const withShards = at("versions/history").filter((folder) => readdirSync(folder).length > 1);
  for (const folder of withShards) rmSync(shardFile(folder));

  const { failed, findings } = await runImport(fresh, ["minio", ...damaged.drives]);

  const reasons = (key: string) =>
    findings.filter((finding) => finding.key === key).map(({ level, reason }) => `${level}: ${reason}`);
  expect(reasons("whole block")).toEqual(["failed: Block 1 has 1 intact of the 2 shards that it needs."]);
  expect(reasons("one byte")).toEqual([expect.stringMatching(/^failed: Only 0 of the 4 drives.*checksum/)]);
  expect(reasons("copied")).toEqual([expect.stringMatching(/^note: Left out/)]);
  expect(reasons("history").filter((reason) => reason.includes("--allow-stale"))).toHaveLength(3);
  expect(failed).toHaveLength(6);
  const expected = structuredClone(damaged.answers.buckets);
  for (const key of ["whole block", "one byte", "copied"]) delete expected.plain.keys[key];
  using clients = clientsOf(fresh);
  expect(await versionAnswers(clients.s3, "plain")).toEqual(expected.plain.keys);
  expect(Object.keys(await versionAnswers(clients.s3, "versions"))).not.toContain("history");
  expect((await clients.s3.listBuckets({})).Buckets.map(({ Name }) => Name)).toEqual(Object.keys(expected));
  expect((await clients.s3.listMultipartUploads({ Bucket: "plain" })).Uploads ?? []).toEqual([]);

  const stale = await runImport(fresh, ["minio", ...damaged.drives, "--buckets", "versions", "--allow-stale"]);
  expect(stale.summary).toMatchObject({ moved: 3, failed: 1 });
});

test("a set or a pool that is missing may hold later versions, so the others' are not taken for the latest", async () => {
  await using fresh = await startTarget();
  const flags = ["--dry-run", "--buckets", "plain"];
  const oneOfPoolB = ["minio", ...intact.drives.slice(0, 9), ...flags];

  const { failed, summary } = await runImport(fresh, oneOfPoolB);

  expect(failed).toContainEqual(expect.objectContaining({ reason: "It has 1 of its 4 drives. Its keys are missing." }));
  expect(summary).toMatchObject({ moved: 0, complete: false });
  expect((await runImport(fresh, [...oneOfPoolB, "--allow-stale"])).summary.moved).toBeGreaterThan(0);
  await expect(runImport(fresh, ["minio", ...intact.drives.slice(8), ...flags])).rejects.toThrow("A pool is missing");
});

test("what cannot be moved from a single drive is listed with its reason", async () => {
  const { exitCode, failed } = await runImport(target, ["minio", join(intact.root, "troubled")]);

  expect(exitCode).toBe(2);
  expect(failed.map(({ key, item, reason }) => `${key ?? item}: ${reason}`).sort()).toEqual([
    expect.stringMatching(/^customer: .*SSE-C/),
    expect.stringMatching(/^customer: .*--allow-stale/),
    expect.stringMatching(/^foreign metadata: .*x-minio-meta-note/),
    expect.stringMatching(/^setting lifecycle: The target refused it/),
    expect.stringMatching(/^setting replication: /),
    expect.stringMatching(/^tiered: .*tier "COLD"/),
    expect.stringMatching(/^upload .*not finished/),
  ]);
  const { Versions, DeleteMarkers } = await s3.listObjectVersions({ Bucket: "troubles" });
  expect(Versions.map(({ Key }) => Key)).toEqual(["both", "both/inner", "both/inner/most", "foreign metadata", "gaps"]);
  expect(DeleteMarkers).toBeUndefined();
});

test("mistakes are named before anything is moved", async () => {
  const [drive] = intact.drives;
  const [twin, old] = [join(intact.root, "twin"), join(intact.root, "old")];
  symlinkSync(drive, twin);
  await Bun.write(join(old, ".minio.sys/format.json"), '{"version":"1","format":"fs"}');
  using other = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Response("<ListAllMyBucketsResult/>") });
  const to = ["--to", target.endpoint];
  const mistakes: [args: string[], cause: RegExp, env?: object][] = [
    [["minio", drive], /--to URL/],
    [["minio", intact.root, ...to], /None of these is a drive of MinIO/],
    [["minio", drive, twin, ...to], /the same drive/],
    [["minio", drive, join(intact.root, "troubled"), ...to], /different deployments/],
    [["minio", old, ...to], /filesystem mode.*import s3/],
    [["minio", drive, "--delete", ...to], /--delete needs/],
    [["minio", drive, "--to", other.url.origin], /must name a Bunker/],
    [
      ["minio", drive, ...to],
      /SignatureDoesNotMatch.*BUNKER_ROOT_PASSWORD/,
      { BUNKER_ROOT_PASSWORD: "not-the-password" },
    ],
    [["s3", target.endpoint, ...to], /the same server/],
  ];
  for (const [args, cause, env] of mistakes) {
    const { exitCode, stderr } = await runBunker(["import", ...args], { env: { ...importEnv(target), ...env } });
    expect([exitCode, stderr]).toEqual([1, expect.stringMatching(cause)]);
  }
});

test("a server that is pointed at the drives prints the command that imports them", async () => {
  const pattern = join(intact.root, POOLS[1]);

  const { exitCode, stderr } = await runBunker(["server", "--address", `127.0.0.1:${freePort()}`, pattern]);

  expect(exitCode).toBe(1);
  expect(stderr).toContain(`bunker import minio '${pattern}' --to http://127.0.0.1:`);
  expect(readdirSync(intact.drives[8]).filter((name) => name.startsWith("."))).toEqual([".minio.sys"]);
});
