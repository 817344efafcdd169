import { expect, test } from "bun:test";
import { rm } from "node:fs/promises";
import { Agent } from "node:https";
import { join } from "node:path";
import { CreateBucketCommand, GetObjectCommand } from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { selfSigned } from "../../http/self-signed.ts";
import { temporaryFolder } from "../../support/process.ts";
import { startServer } from "../../support/server.ts";
import { MIB, noise } from "./harness.ts";

test("serves S3 over TLS, and takes a new certificate without a restart", async () => {
  const certsDir = await temporaryFolder();
  await using _folder = { [Symbol.asyncDispose]: () => rm(certsDir, { recursive: true }) };
  const install = async ({ cert, key }) => {
    await Bun.write(join(certsDir, "public.crt"), cert);
    await Bun.write(join(certsDir, "private.key"), key);
  };
  const [old, renewed] = ["old", "renewed"].map(selfSigned);
  await install(old);
  await using server = await startServer({ args: ["--certs-dir", certsDir] });
  const trusting = ({ cert }) => server.s3({ requestHandler: { httpsAgent: new Agent({ ca: cert }) } });

  const object = { Bucket: "secure", Key: "key" };
  const Body = noise(11 * MIB);
  await trusting(old).send(new CreateBucketCommand({ Bucket: object.Bucket }));
  const { Location } = await new Upload({ client: trusting(old), params: { ...object, Body } }).done();
  expect(Location).toBe(`https://127.0.0.1:${server.port}/secure/key`);

  await install(renewed);
  await server.process.waitFor(/Reloaded the TLS certificate/);
  const read = await trusting(renewed).send(new GetObjectCommand(object));
  expect(Body.equals(await read.Body.transformToByteArray())).toBe(true);
  await expect(trusting(old).send(new GetObjectCommand(object))).rejects.toThrow("certificate");
});
