import { expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { CopyObjectCommand, CreateBucketCommand, GetObjectCommand, PutObjectCommand } from "@aws-sdk/client-s3";
import { Admission } from "../../src/store/admission.ts";
import { VirtualTime } from "../simulation/virtual-time.ts";
import { startServer } from "../support/server.ts";

test("stalled uploads leave room for downloads, and the excess waits its turn or is refused", async () => {
  const time = new VirtualTime();
  const admission = new Admission(16, time.clock());
  const uploads = await Promise.all(Array.from({ length: 6 }, () => admission.enter("upload")));
  const [next, refused] = [admission.enter("upload"), admission.enter("upload").catch((error) => error.code)];
  await admission.enter("download");
  expect(Bun.peek.status(next)).toBe("pending");
  uploads[0][Symbol.dispose]();
  await next;
  expect(await time.run(refused)).toBe("SlowDown");
});

test("far more copies and downloads than buffers all finish", async () => {
  await using server = await startServer({ env: { BUNKER_BUFFER_MEMORY: "64MiB" } });
  const s3 = server.s3({ requestHandler: { httpAgent: { maxSockets: 100 } } });
  const Body = randomBytes(2_200_000);
  await s3.send(new CreateBucketCommand({ Bucket: "crowd" }));
  await s3.send(new PutObjectCommand({ Bucket: "crowd", Key: "source", Body }));
  const intact = await Promise.all(
    Array.from({ length: 60 }, async (_, at) => {
      await s3.send(new CopyObjectCommand({ Bucket: "crowd", Key: `copy${at}`, CopySource: "crowd/source" }));
      const copy = await s3.send(new GetObjectCommand({ Bucket: "crowd", Key: `copy${at}` }));
      return Body.equals(await copy.Body.transformToByteArray());
    }),
  );
  expect(intact).toEqual(Array(60).fill(true));
});
