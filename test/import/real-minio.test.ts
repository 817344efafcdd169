/** Fills a real MinIO, imports it both ways and compares the answers. Set MINIO_BINARY to run it. */
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { temporaryFolder } from "../support/process.ts";
import { answersOf } from "./answers.ts";
import { fill, MINIO_ENV, patterned } from "./fill.ts";
import { runImport, startTarget } from "./importing.ts";
import { clientsOf, startMinio } from "./minio.ts";
import { startTroubled } from "./troubles.ts";

const BINARY = process.env.MINIO_BINARY;

const LAYOUTS = {
  "one drive": { drives: ["only"], lost: [] },
  "two pools, one with two sets": { drives: ["a{1...12}", "b{1...6}"], lost: ["a1", "a2", "a12", "b3", "b4", "b5"] },
};

describe.skipIf(!BINARY).each(Object.entries(LAYOUTS))("a real MinIO on %s", (_name, { drives, lost }) => {
  let root: string;
  let minio: Awaited<ReturnType<typeof startMinio>>;
  let expected: object;

  beforeAll(async () => {
    root = await temporaryFolder();
    const sets = drives.length > 1 && { MINIO_ERASURE_SET_DRIVE_COUNT: "6" };
    minio = await startMinio(
      BINARY,
      root,
      drives.map((drive) => join(root, drive)),
      { ...MINIO_ENV, ...sets },
    );
    await fill(minio, true);
    expected = await answersOf(minio);
  });

  afterAll(async () => {
    await minio?.process.stop("SIGKILL");
    await rm(root, { recursive: true, force: true });
  });

  test("gives the same answers after an import from the live server, and then from its drives", async () => {
    await using live = await startTarget();
    const first = await runImport(live, ["s3", minio.endpoint, "--read-back"]);
    expect(first.findings).toEqual([]);
    expect(await answersOf(live)).toEqual(expected);
    expect((await runImport(live, ["s3", minio.endpoint])).summary).toMatchObject({
      moved: 0,
      updated: 0,
      extra: 0,
      failed: 0,
    });

    await minio.process.stop();
    const paths = drives.map((drive) => join(root, drive));
    await using offline = await startTarget();
    const second = await runImport(offline, ["minio", ...paths, "--read-back"]);
    expect(second.findings).toEqual([]);
    expect(await answersOf(offline)).toEqual(expected);
    // Either way finds what the other has moved.
    expect((await runImport(live, ["minio", ...paths])).summary).toMatchObject({ moved: 0, updated: 0, failed: 0 });
  });

  test.skipIf(lost.length === 0)("and with as many drives lost as parity allows", async () => {
    for (const drive of lost) await rm(join(root, drive), { recursive: true });
    await using target = await startTarget();

    const { failed } = await runImport(target, ["minio", ...drives.map((drive) => join(root, drive))]);

    const { buckets, identities } = await answersOf(target);
    // It has one parity shard.
    expect(failed.map(({ key }) => key)).toEqual(expect.arrayContaining(failed.length > 0 ? ["reduced"] : []));
    expect(failed.length).toBeLessThanOrEqual(1);
    if (failed.length > 0) delete expected.buckets.plain.keys.reduced;
    expect({ buckets, identities }).toEqual(expected);
  });
});

test.skipIf(!BINARY)("over TLS, a live MinIO hands over what is in a tier, and the rest is listed", async () => {
  const root = await temporaryFolder();
  await using _removal = { [Symbol.asyncDispose]: () => rm(root, { recursive: true, force: true }) };
  await using minio = await startTroubled(BINARY, root);
  await using target = await startTarget();
  const args = ["s3", minio.endpoint, "--certs-dir", join(root, "certs")];

  const { failed } = await runImport(target, args);

  const subjects = [
    "customer",
    "customer",
    "foreign metadata",
    "setting lifecycle",
    "setting replication",
    "unfinished",
  ];
  expect(failed.map(({ key, item }) => key ?? item).sort()).toEqual(subjects);
  using clients = clientsOf(target);
  const { Body } = await clients.s3.getObject({ Bucket: "troubles", Key: "tiered" });
  expect(patterned(200_000).equals(await Body.transformToByteArray())).toBe(true);

  // The drives have keys that the server does not list, and those are not taken for deleted.
  expect((await runImport(target, ["minio", join(root, "troubled")])).summary.moved).toBe(2);
  expect((await runImport(target, [...args, "--delete"])).summary).toMatchObject({ removed: 0, extra: 0 });
});
