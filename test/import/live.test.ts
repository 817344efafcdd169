import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { zipSync } from "fflate";
import { spawnBunker } from "../support/process.ts";
import { until } from "../support/until.ts";
import { answersOf, versionAnswers } from "./answers.ts";
import { noise, upload } from "./fill.ts";
import { unpack } from "./fixture.ts";
import { importEnv, runImport, startTarget } from "./importing.ts";
import { clientsOf } from "./minio.ts";
import { type OtherVersion, startOtherStore } from "./other-store.ts";

type Server = Awaited<ReturnType<typeof startTarget>>;

describe("from a running server with MinIO's API", () => {
  let source: Server;
  let target: Server;
  let from: ReturnType<typeof clientsOf>;
  let answers: object;

  const catchUp = (...flags: string[]) =>
    runImport(target, ["s3", source.endpoint, ...flags], {
      BUNKER_SOURCE_ACCESS_KEY: undefined,
      BUNKER_SOURCE_SECRET_KEY: undefined,
    });
  const subjects = (findings) =>
    findings.map(({ level, bucket, key, item }) => [level, bucket, key, item].filter(Boolean).join(" ")).sort();

  beforeAll(async () => {
    await using fixture = await unpack();
    [source, target] = await Promise.all([startTarget(), startTarget()]);
    await runImport(source, ["minio", ...fixture.drives]);
    from = clientsOf(source);
    answers = fixture.answers;
  });

  afterAll(() => Promise.all([source.dispose(), target.dispose()]));

  test("everything arrives", async () => {
    expect(await catchUp()).toMatchObject({ exitCode: 0, findings: [] });
    expect(await answersOf(target)).toEqual(answers);
  });

  test("a second run brings what is new or changed, past the quota and the default retention of the first", async () => {
    const { s3, admin } = from;
    const setQuota = (quota: number) =>
      admin.bytes("PUT", "/set-bucket-quota", { query: { bucket: "configured" }, body: { quota } });
    await setQuota(0);
    await s3.putObject({ Bucket: "configured", Key: "over the quota", Body: noise(5000) });
    await setQuota(1000);
    await s3.putObject({ Bucket: "plain", Key: "inline", Body: "overwritten" });
    await s3.copyObject({
      Bucket: "plain",
      Key: "one byte",
      CopySource: "plain/one byte",
      MetadataDirective: "REPLACE",
      Metadata: { a: "b" },
    });
    await s3.putObjectTagging({ Bucket: "plain", Key: "blocks", Tagging: { TagSet: [{ Key: "new", Value: "a+b" }] } });
    await s3.deleteObjectTagging({ Bucket: "plain", Key: "described" });
    await s3.putObject({ Bucket: "versions", Key: "paused", Body: "replaces the null version" });
    await s3.putBucketVersioning({ Bucket: "versions", VersioningConfiguration: { Status: "Enabled" } });
    await s3.putObject({ Bucket: "versions", Key: "hidden", Body: "on top of the marker" });
    await s3.deleteObject({ Bucket: "versions", Key: "parts" });
    await s3.putObjectLegalHold({ Bucket: "locked", Key: "held", LegalHold: { Status: "OFF" } });
    const Retention = { Mode: "COMPLIANCE", RetainUntilDate: new Date("2095-01-01") };
    await s3.putObjectRetention({ Bucket: "locked", Key: "complying", Retention });

    const { summary, findings } = await catchUp();

    expect(findings).toEqual([]);
    expect(summary).toMatchObject({ moved: 6, updated: 4 });
    expect(await answersOf(target)).toEqual(await answersOf(source));
  });

  test("what was deleted at the source is listed, and goes only with --delete", async () => {
    const { s3, admin } = from;
    await s3.deleteObject({ Bucket: "plain", Key: "blocks" });
    await s3.deleteObject({ Bucket: "versions", Key: "history", VersionId: "null" });
    const { VersionId } = await s3.headObject({ Bucket: "locked", Key: "governed" });
    await s3.deleteObject({ Bucket: "locked", Key: "governed", VersionId, BypassGovernanceRetention: true });
    await s3.deleteBucketPolicy({ Bucket: "configured" });
    await s3.deleteBucket({ Bucket: "unused" });
    await admin.bytes("DELETE", "/remove-user", { query: { accessKey: "cyd" } });
    await admin.bytes("PUT", "/update-group-members", { body: { group: "readers", members: ["bob"], isRemove: true } });
    const always = [
      "extra unused",
      'extra user "cyd"',
      ...["bob", "cyd"].map((name) => `extra member "${name}" of the group "readers"`),
    ];
    const removable = ["configured setting policy", "plain blocks", "versions history"];

    const listed = await catchUp();
    expect(subjects(listed.findings)).toEqual(
      [...always, ...[...removable, "locked governed"].map((name) => `extra ${name}`)].sort(),
    );
    expect(listed.exitCode).toBe(0);
    expect((await catchUp("--delete", "--dry-run")).summary.removed).toBe(4);

    const deleted = await catchUp("--delete");
    expect(subjects(deleted.findings)).toEqual(
      [...always, "failed locked governed", ...removable.map((name) => `removed ${name}`)].sort(),
    );
    using to = clientsOf(target);
    for (const bucket of ["plain", "versions"])
      expect(await versionAnswers(to.s3, bucket)).toEqual(await versionAnswers(s3, bucket));
  });

  test("a null version that was overwritten before versioning began replaces the one that was moved", async () => {
    const { s3 } = from;
    const Bucket = "late-versions";
    await s3.createBucket({ Bucket });
    await s3.putObject({ Bucket, Key: "a", Body: "moved" });
    await catchUp("--buckets", Bucket);
    await s3.putObject({ Bucket, Key: "a", Body: "overwritten" });
    await s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Enabled" } });
    await s3.putObject({ Bucket, Key: "a", Body: "on top" });

    expect((await catchUp("--buckets", Bucket)).findings).toEqual([]);

    using to = clientsOf(target);
    expect(await versionAnswers(to.s3, Bucket)).toEqual(await versionAnswers(s3, Bucket));
  });

  test("a target with a region, which encrypts everything and so hides the MD5s of parts, takes them too", async () => {
    await using sealing = await startTarget({ env: { BUNKER_KMS_AUTO_ENCRYPTION: "on", BUNKER_REGION: "far-1" } });
    await from.s3.createBucket({ Bucket: "in-parts" });
    await upload(from.s3, { Bucket: "in-parts", Key: "a" }, [noise(300_000)]);
    const env = { BUNKER_SOURCE_ACCESS_KEY: source.accessKey, BUNKER_SOURCE_SECRET_KEY: source.secretKey };

    const { summary } = await runImport(sealing, ["s3", source.endpoint, "--buckets", "in-parts", "--read-back"], env);

    expect(summary).toMatchObject({ moved: 1, failed: 0 });
  });
});

describe("from another store", () => {
  let target: Server;
  let s3: ReturnType<typeof clientsOf>["s3"];
  const Bucket = "other";
  const text = (key: string, id: string, more = {}): OtherVersion => ({ key, id, body: Buffer.from(id), ...more });

  async function historyOf(Prefix: string) {
    const { Versions = [] } = await s3.listObjectVersions({ Bucket, Prefix });
    return Promise.all(
      Versions.map(async ({ Key, VersionId }) =>
        (await s3.getObject({ Bucket, Key, VersionId })).Body.transformToString(),
      ),
    );
  }

  beforeAll(async () => {
    target = await startTarget();
    s3 = clientsOf(target).s3;
  });

  afterAll(() => target.dispose());

  test("the keys of a user who has the name of the target's root do not become root's", async () => {
    const key = { parent: target.accessKey, secretKey: "a-secret-key" };
    const files = { "users.json": { [target.accessKey]: { secretKey: "not-root-at-all" } }, "svcaccts.json": { key } };
    const entries = Object.entries(files).map(([name, all]) => [
      `iam-assets/${name}`,
      Buffer.from(JSON.stringify(all)),
    ]);
    using clients = clientsOf(target);

    const { added, failed } = await clients.admin.json("PUT", "/import-iam-v2", {
      body: zipSync(Object.fromEntries(entries)),
    });

    expect(added.serviceAccounts).toEqual([]);
    expect(failed.serviceAccounts).toMatchObject([{ name: "key" }]);
  });

  test("versions of one second keep their order and their ids from run to run, and what stays behind is listed", async () => {
    const large = noise(700_000);
    const versions: OtherVersion[] = [
      { key: "broken off", id: "b", body: large, fault: { after: 300_000, kind: "break" } },
      { key: "ended", id: "marker" },
      text("ended", "under"),
      text("lost", "l", { isLost: true }),
      text("out of order", "latest"),
      text("out of order", "from a fast clock", { time: new Date("2025-01-01") }),
      text("public", "p", { isPublic: true, headers: { "x-amz-storage-class": "STANDARD_IA", "x-amz-meta-a": "b" } }),
      text("rotten", "r", { etag: "0".repeat(32) }),
      ...["v5", "v4", "v3", "v2", "v1"].map((id) => text("tied + spaced", id)),
    ];
    using store = await startOtherStore(versions);

    const { failed } = await runImport(target, ["s3", store.endpoint]);

    expect(failed.map(({ key, item, reason }) => `${key ?? item}: ${reason}`).sort()).toEqual([
      expect.stringMatching(/^lost: .*lists it/),
      expect.stringMatching(/^out of order: .*--allow-stale/),
      expect.stringMatching(/^public: .*without its ACL/),
      expect.stringMatching(/^rotten: .*--ignore-etags/),
      expect.stringMatching(/^setting logging: /),
    ]);
    expect(await historyOf("out of order")).toEqual(["latest"]);
    expect(await historyOf("rotten")).toEqual([]);
    expect(await historyOf("tied")).toEqual(["v5", "v4", "v3", "v2", "v1"]);
    expect(large.equals(await (await s3.getObject({ Bucket, Key: "broken off" })).Body.transformToByteArray())).toBe(
      true,
    );
    await expect(s3.headObject({ Bucket, Key: "ended" })).rejects.toMatchObject({ name: "NotFound" });
    expect((await s3.getObjectTagging({ Bucket, Key: "public" })).TagSet).toEqual([{ Key: "id", Value: "p" }]);

    versions.splice(8, 0, text("tied + spaced", "v6"));
    const again = await runImport(target, ["s3", store.endpoint, "--ignore-etags"]);
    expect(again.summary).toMatchObject({ moved: 2, present: 10 });
    expect(await historyOf("tied")).toEqual(["v6", "v5", "v4", "v3", "v2", "v1"]);
    expect(store.requests.filter((request) => !/^(GET|HEAD) /.test(request))).toEqual([]);
  });

  test("a run that is killed leaves no part of an object, and the next fetches only what is left", async () => {
    const slow: OtherVersion = {
      key: "resumed/2",
      id: "slow",
      body: noise(900_000),
      fault: { after: 500_000, kind: "hang" },
    };
    using store = await startOtherStore([
      text("resumed/1", "one"),
      slow,
      text("resumed/2", "older"),
      text("resumed/3", "three"),
    ]);
    await using killed = spawnBunker(["import", "s3", store.endpoint, "--to", target.endpoint], {
      env: importEnv(target),
    });
    await until(async () => expect([slow.fault, await historyOf("resumed")]).toEqual([undefined, ["one", "three"]]));
    await killed.stop("SIGKILL");
    expect(await historyOf("resumed")).toEqual(["one", "three"]);
    store.requests.length = 0;

    const { summary } = await runImport(target, ["s3", store.endpoint, "--buckets", Bucket]);

    expect(summary).toMatchObject({ moved: 2, present: 2 });
    expect(store.requests.filter((request) => /^GET .*\d$/.test(request))).toEqual([
      "GET /other/resumed/2",
      "GET /other/resumed/2",
    ]);
  });
});
