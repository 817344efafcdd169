import { expect, test } from "bun:test";
import { QUOTA_EXCEEDED } from "../../../src/services/quota.ts";
import { RawClient } from "../../s3/raw-client.ts";
import { Bucket, beginUpload, listKeys, outcomeOf } from "../../support/contents.ts";
import { until } from "../../support/until.ts";
import { operate } from "./support.ts";

const REFUSED = `400 ${QUOTA_EXCEEDED}`;

test("no kind of write takes a bucket past its quota", async () => {
  await using t = await operate({ drives: 1, env: { MINIO_SCANNER_SPEED: "fastest" } });
  const query = { bucket: Bucket };
  const setQuota = (body) => t.admin.refusal("PUT", "/set-bucket-quota", { query, body });
  const put = (Key, size) => outcomeOf(t.s3.putObject({ Bucket, Key, Body: Buffer.alloc(size) }));
  const untilCounted = (size) =>
    until(async () => expect((await t.admin.json("GET", "/datausageinfo")).bucketsUsageInfo[Bucket].size).toBe(size));

  for (const body of [{ size: -1 }, { size: "1GB" }, { size: 1.5 }, { size: 1, quotatype: "fifo" }]) {
    expect((await setQuota(body)).Code).toBe("XMinioAdminInvalidArgument");
  }
  expect((await setQuota({ rate: 1 })).Code).toBe("NotImplemented");
  await put("earlier", 1000);
  await untilCounted(1000);
  await setQuota({ quota: 5000, quotatype: "hard" });
  expect(await t.admin.json("GET", "/get-bucket-quota", { query })).toEqual({
    quota: 5000,
    size: 5000,
    quotatype: "hard",
  });

  const racing = await Promise.all(Array.from({ length: 12 }, (_, at) => put(`racer${at}`, 1000)));
  expect(racing.sort()).toEqual([...Array(8).fill(REFUSED), ...Array(4).fill("ok")]);
  expect(await outcomeOf(t.s3.copyObject({ Bucket, Key: "copy", CopySource: `${Bucket}/earlier` }))).toBe(REFUSED);
  expect(await outcomeOf(beginUpload(t.s3, "parts", [1]))).toBe(REFUSED);
  const unsized = { headers: { "x-amz-decoded-content-length": undefined } };
  expect((await new RawClient(t.server).putChunked(`/${Bucket}/unsized`, ["x"], unsized)).text).toContain(
    "quota exceeded",
  );
  expect(await listKeys(t.s3)).toHaveLength(5);

  await untilCounted(5000);
  await t.server.restart();
  await untilCounted(5000);
  expect(await put("restarted", 1)).toBe(REFUSED);
  await t.s3.deleteObject({ Bucket, Key: "earlier" });
  await until(async () => expect(await put("fits", 1000)).toBe("ok"));
  expect(await put("over", 1)).toBe(REFUSED);
  await setQuota({});
  expect(await put("over", 1)).toBe("ok");

  await untilCounted(5001);
  expect(await t.admin.json("GET", "/info")).toMatchObject({
    buckets: { count: 1 },
    objects: { count: 6 },
    usage: { size: 5001 },
  });
  const rounds = (await t.admin.text("GET", "/metrics", { query: { types: 1, n: 2, interval: "0s" } }))
    .trim()
    .split("\n");
  expect(rounds.map((line) => JSON.parse(line).final)).toEqual([false, true]);
  expect(JSON.parse(rounds[0]).aggregated.scanner.life_time_ops.ScanObject).toBeGreaterThan(0);
});
