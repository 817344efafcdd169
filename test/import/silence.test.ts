/** What could be lost while the import says that it is complete. None of it needs a server. */
import { afterAll, beforeAll, expect, spyOn, test } from "bun:test";
import { cpSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { zipSync } from "fflate";
import { ImportDisplay } from "../../src/cli/import-progress.ts";
import { systemClock } from "../../src/common/clock.ts";
import { Endpoint } from "../../src/services/import/endpoint.ts";
import { exportedIdentities, moveIdentities } from "../../src/services/import/identities.ts";
import { Importer } from "../../src/services/import/importer.ts";
import { DriveSource } from "../../src/services/import/minio/drive-source.ts";
import { parseXlMeta } from "../../src/services/import/minio/xl-meta.ts";
import { Report, reasonOf } from "../../src/services/import/report.ts";
import { Refused } from "../../src/services/remote/errors.ts";
import { TAKES_REPLICAS } from "../../src/services/remote/replica-protocol.ts";
import { unpack } from "./fixture.ts";

let fixture: Awaited<ReturnType<typeof unpack>>;

beforeAll(async () => {
  fixture = await unpack();
});

afterAll(() => fixture[Symbol.asyncDispose]());

async function open(drives: string[]) {
  const failed = [];
  const report = new Report((finding) => finding.level === "failed" && failed.push(finding));
  return { failed, source: await DriveSource.open(drives, { allowsStale: false, kmsKeys: [] }, report) };
}

function storeThat(answer: (request) => string | Uint8Array) {
  const send = async (request) => ({ headers: { [TAKES_REPLICAS]: "1" }, body: [Buffer.from(answer(request))] });
  return new Endpoint({ settings: { origin: "http://store" }, send }, systemClock);
}

test("a link that leads nowhere and a name that is not UTF-8 are listed", async () => {
  const drive = join(fixture.root, "troubled");
  symlinkSync(join(fixture.root, "unmounted"), join(drive, "linked"));
  symlinkSync(join(fixture.root, "unmounted"), join(drive, "troubles/linked"));
  mkdirSync(Buffer.from(join(drive, "troubles/caf\xe9"), "latin1"));
  const { source, failed } = await open([drive]);

  for (const bucket of await source.buckets()) await Array.fromAsync(source.versions(bucket));

  expect(failed.map(({ bucket, key }) => `${bucket}/${key}`).sort()).toEqual([
    "linked/",
    "troubles/caf\ufffd/",
    "troubles/linked/",
  ]);
});

test("a drive that MinIO was still refilling does not vouch for its set", async () => {
  const half = fixture.drives.slice(2);
  const tracker = join(half[0], ".minio.sys/buckets/.healing.bin");
  const failuresWith = async (finished: string) => {
    writeFileSync(tracker, Buffer.from(`\x81\xa8Finished${finished}`, "latin1"));
    return (await open(half)).failed.map(({ reason }) => reason);
  };

  expect(await failuresWith("\xc2")).toContainEqual(expect.stringMatching(/refilling 1.*keys are missing/));
  expect(await failuresWith("\xc3")).toEqual([]);
  rmSync(tracker);
});

test("of versions with one time, the first in the record stays the latest", async () => {
  const drive = join(fixture.root, "troubled");
  const holder = fixture.drives.find((path) => Bun.file(join(path, "versions/history/xl.meta")).size > 0);
  const record = readFileSync(join(holder, "versions/history/xl.meta"));
  const versions = parseXlMeta(record);
  const packed = (time: bigint) => Buffer.from(time.toString(16).padStart(16, "0"), "hex");
  for (const old of versions.slice(1).map(({ timeNs }) => packed(timeNs))) {
    for (let at = record.indexOf(old); at >= 0; at = record.indexOf(old)) packed(versions[0].timeNs).copy(record, at);
  }
  const end = 13 + record.readUInt32BE(9);
  record.writeUInt32BE(Number(BigInt.asUintN(32, Bun.hash.xxHash64(record.subarray(13, end)))), end + 1);
  await Bun.write(join(drive, "tied/key/xl.meta"), record);

  const found = await Array.fromAsync((await open([drive])).source.versions("tied"));

  expect(new Set(found.map(({ microseconds }) => microseconds)).size).toBe(1);
  expect(found[0].id).toBe(versions[0].id);
  expect(found.sort((a, b) => b.order - a.order).map(({ id }) => id)).toEqual(versions.map(({ id }) => id));
});

test("a key is found under the name that an old object's shards may have", async () => {
  const drive = join(fixture.root, "troubled");
  const record = readFileSync(join(drive, "troubles/both/xl.meta"));
  const folder = Buffer.from(parseXlMeta(record)[0].layout.folder.replaceAll("-", ""), "hex");
  record.fill(0, record.indexOf(folder), record.indexOf(folder) + folder.length);
  const end = 13 + record.readUInt32BE(9);
  record.writeUInt32BE(Number(BigInt.asUintN(32, Bun.hash.xxHash64(record.subarray(13, end)))), end + 1);
  await Bun.write(join(drive, "nested/a/xl.meta"), record);
  cpSync(join(drive, "troubles/both/xl.meta"), join(drive, "nested/a/null/xl.meta"));

  const found = await Array.fromAsync((await open([drive])).source.versions("nested"));

  expect(found.map(({ key }) => key)).toEqual(["a", "a/null"]);
});

test("when the list of pools cannot be read, a pool may be missing", async () => {
  const poolB = fixture.drives.slice(8);
  for (const drive of poolB) await Bun.write(join(drive, ".minio.sys/pool.bin/xl.meta"), "rotten");

  expect((await open(poolB)).failed).toMatchObject([{ item: "pools" }]);
});

test("a reply that is no listing is not taken for an empty bucket", async () => {
  for (const reply of [
    "<Error><Code>InternalError</Code></Error>",
    "<html>Sign in</html>",
    "<ListAllMyBucketsResult/>",
  ])
    await expect(Array.fromAsync(storeThat(() => reply).list("bucket", true))).rejects.toThrow("no listing");
});

test("an LDAP attachment is not taken for an extra because MinIO spells its DN otherwise", async () => {
  const held = { "cn=zoë,dc=test": { policy: "p" }, "cn=gone,dc=test": { policy: "p" } };
  const files = ["policies", "users", "groups", "svcaccts", "user_mappings", "group_mappings"];
  const target = storeThat(() =>
    zipSync({
      ...Object.fromEntries(files.map((file) => [`iam-assets/${file}.json`, Buffer.from("{}")])),
      "iam-assets/stsuser_mappings.json": Buffer.from(JSON.stringify(held)),
    }),
  );
  const identities = new Map([["stsuser_mappings.json", { "cn=Zo\\c3\\ab,DC=Test": { policy: "p" } }]]);
  const source = { identities: async () => identities, lacking: () => new Set() };
  const items = [];

  await moveIdentities({
    source,
    target,
    report: new Report(({ item }) => items.push(item)),
    options: { isDryRun: true },
  });

  expect(items).toEqual([expect.stringContaining("cn=gone")]);
});

test("an export of identities that broke off is not taken for all of them", async () => {
  const store = storeThat(() => zipSync({ "iam-assets/policies.json": Buffer.from("{}") }));

  await expect(exportedIdentities(store)).rejects.toThrow("users.json");
});

test("settings that were lifted come back when the source's listing fails", async () => {
  const rules = "<LifecycleConfiguration><Rule/></LifecycleConfiguration>";
  const changes = [];
  const target = storeThat(({ method, query }) => {
    if (query.has("lifecycle") && method === "GET") return rules;
    if (query.has("lifecycle")) changes.push(method);
    return "<Empty/>";
  });
  const source = {
    settings: async () => new Map([["lifecycle", rules]]),
    async *versions() {
      yield { key: "a", id: "null", microseconds: 1, order: 0, size: 0, isLatest: true, describe: () => "marker" };
      throw new Error("The listing broke off.");
    },
    sizes: () => [],
    reportUploads() {},
  };
  const report = new Report(() => {});

  await new Importer({ source, target, report, options: { buckets: ["bucket"], parallel: 1 } }, []).run();

  expect(changes).toEqual(["PUT", "DELETE", "PUT"]);
  expect(report.tally.failed).toBeGreaterThan(0);
});

test("a key cannot steer the terminal through --json", () => {
  using log = spyOn(console, "log").mockImplementation(() => {});
  const finding = { level: "note", key: "\x9b2J\x7f\u202e", reason: "" };

  new ImportDisplay(systemClock, true).tell(finding);

  expect(log.mock.calls[0][0]).toMatch(/^[ -~]+$/);
  expect(JSON.parse(log.mock.calls[0][0])).toEqual(finding);
});

test("nor can a store, through the message that ends a run", () => {
  const refusal = Object.assign(Object.create(Refused.prototype), {
    ...{ status: 403, headers: {} },
    body: Buffer.from(JSON.stringify({ Code: "No", Message: "\x1b[2J" })),
  });

  expect(reasonOf(refusal)).toBe("403 No: \\u001b[2J.");
});
