import { expect, test } from "bun:test";
import { rm } from "node:fs/promises";
import { RawClient } from "../../s3/raw-client.ts";
import { MIB, noise, refusal, useServer } from "./harness.ts";

const t = useServer();

test("with as many drives lost as there is parity, and a new root password, everything reads and writes are 503", async () => {
  const bodies = [0, 1000, 3 * MIB + 1].map((size) => noise(size));
  for (const [index, body] of bodies.entries()) await t.put(String(index), body);
  const { UploadId } = await t.s3.createMultipartUpload(t.at("unfinished"));

  await t.server.stop();
  for (const drive of t.server.drives.slice(0, 2)) {
    // A file in its place, so that the server cannot take it for a new, empty drive.
    await rm(drive, { recursive: true });
    await Bun.write(drive, "");
  }
  await t.server.start({ env: { MINIO_ROOT_PASSWORD: "another-password" } });

  expect(await refusal(t.get("0"))).toBe("403 SignatureDoesNotMatch");
  const raw = new RawClient(t.server);
  for (const [index, body] of bodies.entries()) {
    expect((await raw.send("GET", t.path(String(index)))).bytes.equals(body)).toBe(true);
  }
  expect((await raw.send("GET", `/${t.bucket}?uploads`)).text).toContain(UploadId);
  for (const target of ["0", `unfinished?partNumber=1&uploadId=${UploadId}`]) {
    expect(await raw.send("PUT", t.path(target), { body: "new" })).toMatchObject({
      status: 503,
      code: "ServiceUnavailable",
    });
  }
  expect((await raw.send("GET", t.path("0"))).text).toBe("");
});
