/** One set of four drives, filled once. Each test damages a copy. */
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { basename, dirname, join } from "node:path";
import { Upload } from "@aws-sdk/lib-storage";
import { isIntact, packRecord, unpackRecord } from "../../src/drive/record.ts";
import { copyDrives, editIndex, recover } from "../services/offline/workbench.ts";
import { Bucket, beginUpload, clientOf, LARGE, MIB } from "../support/contents.ts";
import { flipByte, shardFiles, snapshot, systemFile, untilSettled, wipe } from "../support/drives.ts";
import { runBunker, temporaryFolder } from "../support/process.ts";
import { startServer } from "../support/server.ts";

const ODD_KEYS = [
  "a",
  "a/b",
  "a/b/",
  "../../escape",
  ".",
  "/lead",
  "x//y",
  "nul\0",
  "\uFEFFbom",
  "\u001b[2J\u009b",
  "é😀",
];
const SIZES = { empty: 0, "folder/": 0, small: 4097, large: LARGE, blocks: 3 * MIB + 1, ["s".repeat(900)]: 9 };

let root: string;
/** As kill -9 left them. */
let originals: string[];
const expected = new Map<string, Buffer>();

beforeAll(async () => {
  root = await temporaryFolder();
  await using server = await startServer({ root });
  originals = server.drives;
  const s3 = clientOf(server);
  await Promise.all([Bucket, "empty-bucket"].map((name) => s3.createBucket({ Bucket: name })));
  const put = async (Key: string, size: number, input = {}) => {
    expected.set(Key, randomBytes(size));
    await s3.putObject({ Bucket, Key, Body: expected.get(Key), ...input });
  };
  for (const key of [...ODD_KEYS, "small", "deleted"]) await put(key, 20);
  for (const [key, size] of Object.entries(SIZES)) await put(key, size);
  await put("described", 5, {
    ContentType: "text/plain",
    Metadata: { by: "me" },
    Tagging: "k=v",
    ChecksumAlgorithm: "CRC64NVME",
  });
  expected.set("parts", randomBytes(5 * MIB + 77));
  const params = { Bucket, Key: "parts", Body: expected.get("parts"), ChecksumAlgorithm: "SHA256" } as const;
  await new Upload({ client: s3, params }).done();
  await beginUpload(s3, "unfinished", [LARGE]);
  await s3.deleteObject({ Bucket, Key: "deleted" });
  expected.delete("deleted");
  await untilSettled(originals);
  await server.stop("SIGKILL");
});
afterAll(() => wipe(root));

const copies = () => copyDrives(root, originals);
const inspect = async (drives: string[], key: string) =>
  JSON.parse((await runBunker(["inspect", "--json", ...drives, `${Bucket}/${key}`])).stdout);
const shardFileOf = async (drive: string, key: string) => (await inspect([drive], key))[0].records[0].shards[0].file;
const everyKey = (status: string) => Object.fromEntries([...expected.keys()].map((key) => [key, status]));
const damageRow = (drive: string, key: string) =>
  editIndex(drive, (index) => index.run("UPDATE records SET record = randomblob(90) WHERE key = ?", [key]));
const damageBody = (drive: string, key: string) =>
  editIndex(drive, (index) =>
    index.run(
      "UPDATE bodies SET bytes = randomblob(length(bytes)) WHERE id IN (SELECT body FROM records WHERE key = ?)",
      [key],
    ),
  );

describe("recover", () => {
  test("writes out every object with its metadata, from drives whose last writes are still in their logs", async () => {
    for (const drive of originals) expect(fs.statSync(systemFile(drive, "index.db-wal")).size).toBeGreaterThan(0);
    const result = await recover(root, originals, [join(root, "drive{3...4}"), join(root, "drive{1...3}")]);
    expect([result.exitCode, result.stderr, result.shortfalls(expected)]).toEqual([0, "", {}]);
    expect(result.entries.at(-1)).toMatchObject({ type: "summary", recovered: expected.size, complete: true });
    expect(fs.readdirSync(result.folder).sort()).toEqual(["_manifest.jsonl", Bucket, "empty-bucket"]);

    const described = result.entryOf("described");
    expect(described).toMatchObject({ bucket: Bucket, file: "bucket/described", size: 5, tags: { k: "v" } });
    expect(described.headers).toMatchObject({ "content-type": "text/plain", "x-amz-meta-by": "me" });
    expect(fs.statSync(join(result.folder, described.file)).mtimeMs).toBeCloseTo(Date.parse(described.modifiedAt), -1);
    expect(result.entryOf("parts").checksum).toMatchObject({ algorithm: "SHA256", type: "COMPOSITE" });
    const keys = ["a", "a/b", "a/b/", "folder/", "../../escape", "/lead", "nul\0", "é😀"];
    expect(keys.map((key) => result.entryOf(key).file.slice("bucket/".length))).toEqual([
      "a",
      "a%2/b",
      "a%2/b%2/%",
      "folder/",
      "%2E%2E/%2E%2E/escape",
      "%/lead",
      "nul%00",
      "é😀",
    ]);
  });

  test.each([
    [0, 1],
    [3, 1],
    [2, 0],
  ])("needs only drives %d and %d, and passes over one that is gone", async (first, second) => {
    const result = await recover(root, [originals[first], join(root, "gone"), originals[second]]);
    expect([result.exitCode, result.shortfalls(expected)]).toEqual([0, {}]);
    expect(result.stderr).toContain("gone: It does not exist.");
  });

  test("lists every object that one drive is too few for, by its bucket's name", async () => {
    const result = await recover(root, [originals[0]]);
    expect(result.exitCode).toBe(2);
    expect(result.shortfalls(expected)).toEqual({ ...everyKey("lost"), empty: "uncertain", "folder/": "uncertain" });
    expect(result.stderr).toContain('lost "bucket/large": Block 1 has 1 intact of the 2 shards that it needs.');
    expect(result.stderr).toContain("Too few indexes of set 1 of pool 1");
    expect(result.output).not.toMatch(/[^\P{Cc}\n]/u);
    expect(fs.readdirSync(join(result.folder, Bucket)).sort()).toEqual(["empty", "folder"]);
  });

  test("takes each block from whichever shards of it are good, staged or in place", async () => {
    const drives = copies();
    const files = await Promise.all(drives.map((drive) => shardFileOf(drive, "blocks")));
    const inBlock = (block: number) => 2000 + (block * MIB) / 2;
    // Every file is damaged, and every block twice.
    for (const [drive, block] of [
      [0, 0],
      [1, 0],
      [1, 1],
      [2, 1],
      [0, 2],
    ])
      flipByte(files[drive], inBlock(block));
    fs.truncateSync(files[3], inBlock(2));
    fs.renameSync(files[2], join(systemFile(drives[2], "staging"), basename(files[2])));
    expect((await recover(root, drives)).shortfalls(expected)).toEqual({});

    flipByte(files[0], inBlock(1));
    const result = await recover(root, drives);
    expect([result.exitCode, result.shortfalls(expected)]).toEqual([2, { blocks: "lost" }]);
    expect(result.entryOf("blocks").reason).toBe("Block 2 has 1 intact of the 2 shards that it needs.");
    expect(fs.existsSync(join(result.folder, Bucket, "blocks"))).toBe(false);
  });

  test("uses the shards of damaged rows, and names the keys that damage has taken", async () => {
    const drives = copies();
    for (const drive of drives.slice(0, 2)) damageRow(drive, "small");
    for (const drive of drives.slice(2, 3)) damageBody(drive, "small");
    for (const drive of drives.slice(1)) damageBody(drive, "parts");
    for (const drive of drives.slice(1)) damageRow(drive, "blocks");
    for (const drive of drives.slice(1)) damageBody(drive, "a");
    for (const drive of drives) damageRow(drive, "described");
    const result = await recover(root, drives);
    expect(result.shortfalls(expected)).toEqual({ blocks: "uncertain", a: "lost", described: "lost" });
    expect(result.entryOf("described").reason).toContain("record is damaged");
  });

  test.each([
    ["small", { etag: "0".repeat(32) }, "ETag"],
    ["parts", { etag: `${"0".repeat(32)}-2` }, "ETag"],
    ["large", { checksum: { algorithm: "CRC32C", type: "FULL_OBJECT", value: "AAAAAA==" } }, "CRC32C checksum"],
  ])("refuses the bytes of %s when its record says otherwise", async (key, change, digest) => {
    const drives = copies();
    for (const drive of drives) {
      editIndex(drive, (index) => {
        const row = index.query("SELECT * FROM records WHERE key = ? AND space = 0").get(key);
        expect(isIntact(row, row.stamp, row.record)).toBe(true);
        const record = packRecord(row, row.stamp, { ...unpackRecord(row.record), ...change });
        index.run("UPDATE records SET record = ? WHERE key = ? AND space = 0", [record, key]);
      });
    }
    const result = await recover(root, drives);
    expect(result.shortfalls(expected)).toEqual({ [key]: "lost" });
    expect(result.entryOf(key).reason).toContain(`do not match its ${digest}`);
  });

  test("loses only the object whose record is from a newer release", async () => {
    const drives = copies();
    for (const drive of drives) {
      editIndex(drive, (index) => {
        const row = index.query("SELECT * FROM records WHERE key = 'small'").get();
        const record = packRecord(row, row.stamp, { ...unpackRecord(row.record), storageClass: "OF_THE_FUTURE" });
        index.run("UPDATE records SET record = ? WHERE key = 'small'", [record]);
      });
    }
    const result = await recover(root, drives);
    expect(result.shortfalls(expected)).toEqual({ small: "lost" });
    expect(result.entryOf("small").reason).toContain("newer Bunker");
    expect((await runBunker(["inspect", drives[0], "bucket/small"])).stderr).toStartWith("bunker: The record was");
  });

  test("reads on past an index that is empty, noise, or without its log", async () => {
    const drives = copies();
    fs.truncateSync(systemFile(drives[0], "index.db"), 0);
    for (const name of ["index.db", "index.db-wal"]) fs.writeFileSync(systemFile(drives[1], name), randomBytes(99_999));
    expect((await recover(root, drives)).shortfalls(expected)).toEqual({});
    fs.rmSync(systemFile(drives[0], "index.db-wal"));
    const result = await recover(root, drives);
    expect([result.exitCode, result.shortfalls(expected)]).toEqual([0, {}]);
  });

  test("does without format.json, but is then not sure", async () => {
    const drives = copies().slice(1, 3);
    fs.rmSync(systemFile(drives[0], "format.json"));
    expect((await recover(root, drives)).shortfalls(expected)).toEqual(everyKey("uncertain"));
    fs.writeFileSync(systemFile(drives[1], "format.json"), "{");
    expect((await recover(root, drives)).shortfalls(expected)).toEqual(everyKey("uncertain"));
  });

  test("finds rows in an index that a server has set aside", async () => {
    const drives = copies().slice(2);
    editIndex(drives[0], (index) => index.run("PRAGMA wal_checkpoint(TRUNCATE)"));
    fs.renameSync(systemFile(drives[0], "index.db"), systemFile(drives[0], "index.db.damaged"));
    expect((await recover(root, drives)).shortfalls(expected)).toEqual(everyKey("uncertain"));
  });

  test("names a bucket whose document has too few shards, and numbers one whose document is gone", async () => {
    const drives = copies();
    for (const drive of drives) damageBody(drive, `buckets/${Bucket}`);
    const named = await recover(root, drives);
    expect([named.exitCode, named.entryOf("small").file]).toEqual([0, "bucket/small"]);

    for (const drive of drives) editIndex(drive, (index) => index.run("DELETE FROM records WHERE bucket = 0"));
    const numbered = await recover(root, drives);
    expect([numbered.exitCode, numbered.shortfalls(expected)]).toEqual([2, {}]);
    expect(numbered.entryOf("small").file).toMatch(/^_bucket-\d+\/small$/);
  });

  test("makes what it can of the shard files when every index is gone", async () => {
    const drives = copies();
    for (const drive of drives) fs.rmSync(systemFile(drive, "index.db"));
    fs.rmSync(shardFiles(drives[0])[0]);
    const result = await recover(root, drives);
    expect(result.exitCode).toBe(2);
    expect(result.objects.map(({ key, status }) => `${key} ${status}`).sort()).toEqual(
      ["blocks", "large", "parts", "parts", "unfinished"].map((key) => `${key} unindexed`),
    );
    expect(result.entryOf("large").file).toMatch(/^_unindexed\/_bucket-\d+\/large$/);
    expect(result.bytesOf("large").equals(expected.get("large"))).toBe(true);
    expect(result.bytesOf("blocks").equals(Buffer.concat([expected.get("blocks"), Buffer.alloc(1)]))).toBe(true);
  });

  test("refuses what cannot work, and writes nothing", async () => {
    const drives = copies();
    const [folder, taken, link] = ["new", "taken", "link"].map((name) => join(dirname(drives[0]), name));
    fs.mkdirSync(taken);
    fs.writeFileSync(join(taken, "precious"), "mine");
    fs.symlinkSync(drives[1], link);
    const rewriteFormat = (drive: string, change: object) => {
      const file = systemFile(drive, "format.json");
      fs.writeFileSync(file, JSON.stringify({ ...JSON.parse(fs.readFileSync(file, "utf8")), ...change }));
    };
    rewriteFormat(drives[2], { deployment: crypto.randomUUID() });
    rewriteFormat(drives[3], { version: 99 });
    const before = snapshot(dirname(drives[0]));
    const mistakes: [string[], string][] = [
      [[drives[0]], "--to DIR"],
      [["--to", folder], "--to DIR"],
      [[drives[0], "--to", taken], "is not empty"],
      [[drives[0], "--to", join(taken, "precious", "below")], "Cannot write to"],
      [[drives[0], "--to", join(drives[0], "out")], "inside the drive"],
      [[drives[0], "--to", join(link, "out")], "inside the drive"],
      [[taken, "--to", folder], "not a Bunker drive"],
      [[dirname(drives[0]), "--to", folder], `Give the drives inside it, such as ${drives[0]}.`],
      [[drives[0], drives[2], "--to", folder], "different deployments"],
      [[drives[0], drives[3], "--to", folder], "newer Bunker"],
      [["http://127.0.0.1:9000/drive{1...4}", "--to", folder], "is a URL"],
      [[`${root}/drive{1..4}`, "--to", folder], "two dots"],
    ];
    for (const [args, message] of mistakes) {
      expect(await runBunker(["recover", ...args])).toMatchObject({
        exitCode: 1,
        stderr: expect.stringContaining(message),
      });
    }
    expect(snapshot(dirname(drives[0]))).toEqual(before);
  });
});

describe("inspect", () => {
  test("prints one drive's record, and changes nothing", async () => {
    const before = snapshot(originals[1]);
    const { exitCode, stdout, stderr } = await runBunker(["inspect", originals[1], "s3://bucket/described"]);
    expect([exitCode, stderr, snapshot(originals[1])]).toEqual([0, "", before]);
    const etag = Bun.MD5.hash(expected.get("described"), "hex");
    for (const text of ["drive 2 of set 1 of pool 1", etag, '"x-amz-meta-by": "me"', "of 2+2 for 5 bytes, intact"]) {
      expect(stdout).toContain(text);
    }
  });

  test("checks each drive's rows and shards", async () => {
    const drives = copies();
    flipByte(await shardFileOf(drives[1], "parts"), 5000);
    fs.rmSync(await shardFileOf(drives[2], "parts"));
    damageRow(drives[3], "parts");
    const findings = await inspect(drives, "parts");
    expect(
      findings.map(({ records, damaged }) => [damaged, ...(records[0]?.shards.map(({ state }) => state) ?? [])]),
    ).toEqual([[false, "intact", "intact"], [false, "damaged", "intact"], [false, "missing", "intact"], [true]]);
    expect(findings[1].records[0]).toMatchObject({ kind: "value", confirmed: true, form: "parts", size: 5 * MIB + 77 });
  });

  test.each(["bucket/deleted", "bucket/unfinished", "empty-bucket/small", "other/small"])(
    "finds no %s",
    async (name) => {
      expect(await runBunker(["inspect", "--json", originals[0], name])).toMatchObject({ exitCode: 2, stdout: "[]\n" });
    },
  );

  test("shows the key in any bucket that has lost its name, and says so", async () => {
    const [drive] = copies();
    editIndex(drive, (index) => index.run("DELETE FROM records WHERE bucket = 0"));
    const { exitCode, stdout, stderr } = await runBunker(["inspect", drive, "bucket//lead"]);
    expect([exitCode, stdout, stderr]).toEqual([
      0,
      expect.stringMatching(/^"_bucket-\d+\/\/lead"/),
      expect.stringContaining("do not tell"),
    ]);
  });

  test("asks for a drive and a key", async () => {
    for (const args of [["bucket/small"], [originals[0], "bucket"], [originals[0], "bucket/"]]) {
      expect(await runBunker(["inspect", ...args])).toMatchObject({
        exitCode: 1,
        stderr: expect.stringContaining("BUCKET/KEY"),
      });
    }
  });
});
