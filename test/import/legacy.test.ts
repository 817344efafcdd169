import { expect, test } from "bun:test";
import { hash } from "node:crypto";
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { temporaryFolder } from "../support/process.ts";
import { runImport, startTarget } from "./importing.ts";
import { LEGACY_OBJECTS, TIME, writeLegacyDrives } from "./legacy-drives.ts";
import { clientsOf, KMS_KEY, type Store, startMinio } from "./minio.ts";

const BINARY = process.env.MINIO_BINARY;

async function legacyDrives() {
  const root = await temporaryFolder();
  return { root, drives: writeLegacyDrives(root), [Symbol.dispose]: () => rmSync(root, { recursive: true }) };
}

async function expectObjects(store: Store, keys = Object.keys(LEGACY_OBJECTS)) {
  using clients = clientsOf(store);
  for (const Key of keys) {
    const { Body, ETag, LastModified, ContentType } = await clients.s3.getObject({ Bucket: "legacy", Key });
    const md5 = hash("md5", LEGACY_OBJECTS[Key].body);
    const answer = [hash("md5", await Body.transformToByteArray()), ETag, ContentType, +LastModified];
    expect(answer, Key).toEqual([md5, `"${md5}"`, "text/old", +TIME - TIME.getMilliseconds()]);
  }
}

test("the layouts of old releases are read, also from parity", async () => {
  using old = await legacyDrives();
  await using target = await startTarget();
  for (const key of ["blake2b", "whole highway"])
    writeFileSync(join(old.drives[3], "legacy/json", key, "part.1"), Buffer.alloc(1501));

  const { failed } = await runImport(target, ["minio", ...old.drives.toSpliced(2, 1)]);

  expect(failed).toEqual([]);
  await expectObjects(target);
});

test.skipIf(!BINARY)("a real MinIO takes them for its own, and what it rewrites of them is read too", async () => {
  using old = await legacyDrives();
  await using minio = await startMinio(BINARY, old.root, old.drives, { MINIO_KMS_SECRET_KEY: KMS_KEY });
  // It has dropped the hashes of whole files.
  await expectObjects(
    minio,
    Object.keys(LEGACY_OBJECTS).filter((key) => !/blake2b|whole/.test(key)),
  );
  using clients = clientsOf(minio);
  await clients.s3.putBucketVersioning({ Bucket: "legacy", VersioningConfiguration: { Status: "Enabled" } });
  const { VersionId } = await clients.s3.putObject({ Bucket: "legacy", Key: "json/large blocks", Body: "on top" });
  await clients.s3.deleteObject({ Bucket: "legacy", Key: "json/large blocks", VersionId });
  await minio.process.stop();
  await using target = await startTarget();

  expect((await runImport(target, ["minio", ...old.drives])).failed).toEqual([]);

  await expectObjects(target);
});
