/** The usage API of a real server, through a signer that is not the product's. */
import { expect } from "bun:test";
import type { S3 } from "@aws-sdk/client-s3";
import { mapLimited } from "../../../src/common/lists.ts";
import { uriEncode } from "../../../src/iam/uri-encode.ts";
import { signV4 } from "../../iam/sign.ts";
import type { Random } from "../../simulation/virtual-time.ts";
import type { TestServer } from "../../support/server.ts";
import { until } from "../../support/until.ts";
import { comparable, type Model } from "./model.ts";

export const QUICK = { BUNKER_SCANNER_SPEED: "fastest", BUNKER_PROMETHEUS_AUTH_TYPE: "public" };

type Query = Record<string, string | number>;

export function askUsage(server: TestServer, query: Query = {}) {
  const pairs = Object.entries(query).map(([name, value]) => `${name}=${uriEncode(String(value))}`);
  const target = `/_bunker/v1/usage?${pairs.join("&")}`;
  const { headers } = signV4(server, { method: "GET", target, headers: { host: `127.0.0.1:${server.port}` } });
  return fetch(server.endpoint + target, { headers });
}

export async function usageOf(server: TestServer, query?: Query) {
  const response = await askUsage(server, query);
  const body = await response.json();
  expect(response.status, JSON.stringify(body)).toBe(200);
  return body;
}

/** The first answer that claims to count every write made so far. It must then be right, with no second try. */
export function currentUsage(server: TestServer, query?: Query) {
  // A drive hears that a write is confirmed a moment after the client does.
  const writtenBy = Date.now() + 100;
  return until(async () => {
    const usage = await usageOf(server, query);
    expect(Date.parse(usage.scannedAt)).toBeGreaterThan(writtenBy);
    return usage;
  });
}

export async function expectUsage(server: TestServer, bucket: string, model: Model, prefix = "", depth = 2) {
  expect(comparable(await currentUsage(server, { bucket, prefix, depth }))).toEqual(model.usage(prefix, depth));
}

export async function putAll(s3: S3, Bucket: string, model: Model, objects: [key: string, size: number][]) {
  await mapLimited([...new Map(objects)], 16, async ([Key, size]) => {
    await s3.putObject({ Bucket, Key, Body: Buffer.alloc(size, Key) });
    model.put(Key, size);
  });
}

/** Random writes, overwrites, deletes and uploads, under folders that grow past 500 objects and shrink again. */
export async function churn(s3: S3, Bucket: string, model: Model, random: Random) {
  const folders = ["", "big/", "big/a/", "big/b/", "big/b/c/", "small/", "ünï/😀/", "a b+c%/", "//"];
  const anyKey = () => `${random.pick(folders)}${random.below(400)}`;
  await putAll(
    s3,
    Bucket,
    model,
    Array.from({ length: 60 }, () => [anyKey(), random.below(3000)]),
  );
  const bulk = random.pick(["big/a/", "big/b/c/"]);
  if (model.keys("big/").length < 500) {
    await putAll(
      s3,
      Bucket,
      model,
      Array.from({ length: 500 }, (_, index) => [`${bulk}bulk-${index}`, index % 7]),
    );
  } else {
    const doomed = [...model.objects.keys()].filter((key) => key.includes("bulk-") || random.chance(0.2));
    await s3.deleteObjects({ Bucket, Delete: { Objects: doomed.map((Key) => ({ Key })) } });
    for (const key of doomed) model.objects.delete(key);
  }

  for (const [Key, uploads] of [...model.uploads]) {
    for (const [UploadId, [size]] of [...uploads].filter(() => random.chance(0.6))) {
      const upload = { Bucket, Key, UploadId };
      if (random.chance(0.5)) await s3.abortMultipartUpload(upload);
      else {
        const [{ ETag }] = (await s3.listParts(upload)).Parts;
        await s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts: [{ PartNumber: 1, ETag }] } });
        model.put(Key, size);
      }
      model.setUpload(Key, UploadId, undefined);
    }
  }
  for (const Key of [anyKey(), anyKey(), "only-uploads/key"]) {
    const { UploadId } = await s3.createMultipartUpload({ Bucket, Key });
    const sizes = [1 + random.below(5000), 1 + random.below(5000)];
    for (const [at, size] of sizes.entries()) {
      await s3.uploadPart({ Bucket, Key, UploadId, PartNumber: at + 1, Body: Buffer.alloc(size) });
    }
    model.setUpload(Key, UploadId, sizes);
  }
}

export async function expectAllUsage(server: TestServer, bucket: string, model: Model) {
  await expectUsage(server, bucket, model, "", 3);
  const prefixes = ["big/", "bi", "big/a/bulk-1", "big/b/c/", "ünï/", "a b+c%", "/", "none/"];
  await Promise.all(prefixes.map((prefix) => expectUsage(server, bucket, model, prefix)));
}

/** Usage in the metrics comes from the trees alone, whereas a query may read the drives. */
export async function metric(server: TestServer, page: string, name: string) {
  const text = await (await fetch(`${server.endpoint}/minio/v2/metrics/${page}`)).text();
  return Number(new RegExp(`^${name}\\S* (\\S+)`, "m").exec(text)?.[1]);
}
