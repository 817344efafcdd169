/** Azurite comes from `install`. MinIO and Google's emulator are used if MINIO_BINARY and FAKE_GCS_BINARY name their programs. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { generateKeyPairSync } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { ContainerClient, StorageSharedKeyCredential } from "@azure/storage-blob";
import { AzureBackend } from "../../../src/services/tiering/backends/azure.ts";
import { MIB, noise, refusal } from "../../e2e/s3/harness.ts";
import { FAST, HotBucket, remainsIn, s3Tier } from "../../e2e/tiering/support.ts";
import { startMinio } from "../../import/minio.ts";
import { clientOf } from "../../support/contents.ts";
import { freePort } from "../../support/ports.ts";
import { TestProcess } from "../../support/process.ts";
import { startServer, type TestServer } from "../../support/server.ts";
import { until } from "../../support/until.ts";

const AZURITE = join(import.meta.dir, "../../../node_modules/.cache/tier-servers/node_modules/.bin/azurite-blob");
const { MINIO_BINARY, FAKE_GCS_BINARY } = process.env;
const Bucket = "cold";

let server: TestServer;
beforeAll(async () => {
  server = await startServer({ env: FAST });
});
afterAll(() => server.dispose());

/** `remains` lists all that the store holds, and `lose` takes an object away behind the server's back. */
async function exercise(tier, remains, lose?) {
  const hot = await HotBucket.create(server, tier.Name.toLowerCase(), tier);
  expect(await remains()).toEqual([]);
  const objects = Object.entries({ large: noise(33 * MIB), medium: noise(MIB, "m"), small: noise(10) });
  for (const [key, bytes] of objects) await hot.put(key, bytes);
  await hot.moveAllTo(tier.Name);
  await hot.untilClasses(...objects.map(() => tier.Name));
  await hot.dropRules();
  expect(await remains()).toHaveLength(objects.length);
  for (const [key, bytes] of objects) {
    await hot.expectBytes(key, bytes);
    await hot.expectBytes(key, bytes.subarray(-7), { Range: "bytes=-7" });
  }
  // A client that leaves in the middle.
  (await hot.s3.getObject(hot.at("large"))).Body.destroy();
  await hot.s3.deleteObject(hot.at("large"));
  await hot.put("medium", "new");
  await until(async () => expect(await remains()).toHaveLength(1));
  if (lose) {
    await lose((await remains())[0]);
    expect(await refusal(hot.get("small"))).toBe("503 ServiceUnavailable");
  }
  await hot.s3.deleteObject(hot.at("small"));
  await until(async () => expect((await hot.admin.refusal("DELETE", `/tier/${tier.Name}`)).status).toBe(204));
  expect(await remains()).toEqual([]);
}

test.skipIf(!existsSync(AZURITE))("Azure Blob, as Azurite has it", async () => {
  const [port, account, key] = [freePort(), "bunker", noise(32).toString("base64")];
  const flags = ["--inMemoryPersistence", "--disableTelemetry", "--skipApiVersionCheck", "--silent"];
  const command = ["node", AZURITE, "--blobHost", "127.0.0.1", "--blobPort", String(port), ...flags];
  await using azurite = new TestProcess(command, { env: { AZURITE_ACCOUNTS: `${account}:${key}` } });
  await azurite.waitFor(/successfully listens/);
  const Endpoint = `http://127.0.0.1:${port}/${account}`;
  const container = new ContainerClient(`${Endpoint}/${Bucket}`, new StorageSharedKeyCredential(account, key));
  await container.create();
  const remains = () => Array.fromAsync(container.listBlobsFlat({ includeUncommitedBlobs: true }), ({ name }) => name);
  const Azure = { Endpoint, AccountName: account, AccountKey: key, Bucket, Prefix: "p", StorageClass: "Cool" };
  const tier = { Type: "azure", Name: "AZURE", Azure };
  const wrong = { ...tier, Azure: { ...Azure, AccountKey: btoa("wrong") } };
  await expect(new HotBucket(server, "").addTier(wrong)).rejects.toThrow("listing objects");
  await exercise(tier, remains, (name) => container.deleteBlob(name));

  await container.getBlockBlobClient("cut-off").stageBlock(btoa("000000"), "part", 4);
  const backend = new AzureBackend({ endpoint: Endpoint, bucket: Bucket, account, secret: key });
  const { signal } = new AbortController();
  await backend.abandon("cut-off", signal);
  await backend.remove({ name: "cut-off" }, signal);
  expect(await remains()).toEqual([]);
});

test.skipIf(!MINIO_BINARY)("MinIO, with and without versioning", async () => {
  const env = { MINIO_SITE_REGION: "far-away", HOME: server.root };
  await using minio = await startMinio(MINIO_BINARY, server.root, [join(server.root, "minio")], env);
  const s3 = clientOf(minio, { region: "far-away" });
  await until(() => s3.createBucket({ Bucket }));
  const remains = () => remainsIn(s3, Bucket);
  await exercise(s3Tier("PLAIN", minio, Bucket), remains, (Key) => s3.deleteObject({ Bucket, Key }));
  await s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Enabled" } });
  await exercise({ Type: "s3", Name: "VERSIONED", S3: s3Tier("", minio, Bucket).MinIO }, remains);
});

test.skipIf(!FAKE_GCS_BINARY)(
  "Google Cloud Storage, as fake-gcs-server has it, with and without versioning",
  async () => {
    const port = freePort();
    const Endpoint = `http://127.0.0.1:${port}`;
    const flags = ["-scheme", "http", "-host", "127.0.0.1", "-port", String(port), "-backend", "memory"];
    await using _emulator = new TestProcess([FAKE_GCS_BINARY, ...flags, "-external-url", Endpoint]);
    const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
    const file = {
      type: "service_account",
      client_email: "a@example.invalid",
      private_key: privateKey.export({ type: "pkcs8", format: "pem" }),
    };
    const Creds = Buffer.from(JSON.stringify(file)).toString("base64url");
    for (const [name, enabled] of [
      ["google", false],
      ["generations", true],
    ]) {
      const body = JSON.stringify({ name, versioning: { enabled } });
      await until(() => fetch(`${Endpoint}/storage/v1/b`, { method: "POST", body }));
      const objects = `${Endpoint}/storage/v1/b/${name}/o`;
      const remains = async () =>
        ((await (await fetch(`${objects}?versions=true`)).json()).items ?? []).map((item) => item.name);
      const lose = (object) => fetch(`${objects}/${encodeURIComponent(object)}`, { method: "DELETE" });
      await exercise(
        { Type: "gcs", Name: name.toUpperCase(), GCS: { Endpoint, Creds, Bucket: name } },
        remains,
        !enabled && lose,
      );
    }
  },
);
