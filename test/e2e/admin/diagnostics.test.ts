import { afterAll, beforeAll, expect, test } from "bun:test";
import { constants, generateKeyPairSync, privateDecrypt, randomBytes } from "node:crypto";
import { readFileSync, truncateSync } from "node:fs";
import { basename } from "node:path";
import { unzipSync } from "fflate";
import { unpackMultiple } from "msgpackr";
import { aesGcm, openFragments } from "../../../src/codec/fragments.ts";
import { Bucket, MIB } from "../../support/contents.ts";
import { flipByte, shardFiles, untilSettled } from "../../support/drives.ts";
import { until } from "../../support/until.ts";
import { type Operated, operate } from "./support.ts";

let t: Operated;
beforeAll(async () => {
  t = await operate({ env: { MINIO_SCANNER_SPEED: "slowest" } });
  await t.s3.putObject({ Bucket, Key: "dir/large", Body: randomBytes(2 * MIB + 1), Metadata: { note: "kept" } });
  await untilSettled(t.server.drives);
});
afterAll(() => t.server.dispose());

const jsonOf = (bytes) => JSON.parse(Buffer.from(bytes).toString());

test("inspect gives each drive's records, and its shards as they are", async () => {
  const shards = t.server.drives.map((drive) => shardFiles(drive)[0]);
  flipByte(shards[1], 5000);
  truncateSync(shards[2], 2000);
  const reply = await t.admin.bytes("GET", "/inspect-data", { query: { volume: Bucket, file: "dir/large" } });
  expect(reply[0]).toBe(1);
  const files = unzipSync(openFragments(aesGcm(reply.subarray(1, 33)), new Uint8Array(8), reply.subarray(33)));
  for (const place of [0, 1, 3]) {
    const copy = files[`pool1-set1-drive${place + 1}/shards/${basename(shards[place])}`];
    expect(readFileSync(shards[place]).equals(copy)).toBe(true);
  }
  const { records } = jsonOf(files["pool1-set1-drive3/records.json"]);
  expect(records).toMatchObject([{ whole: false, size: 2 * MIB + 1, headers: { "x-amz-meta-note": "kept" } }]);
  expect(jsonOf(files["inspect.json"]).problems).toEqual([expect.stringContaining("drive3")]);
  expect((await t.admin.refusal("GET", "/inspect-data", { query: { volume: Bucket, file: "dir/*" } })).Code).toBe(
    "NoSuchKey",
  );
});

test("with a public key, the private key opens it", async () => {
  const { publicKey, privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const form = (key) => ({
    body: String(new URLSearchParams({ volume: Bucket, file: "dir/large/xl.meta", "public-key": btoa(key) })),
  });
  const reply = await t.admin.bytes("POST", "/inspect-data", form(publicKey.export({ type: "pkcs1", format: "pem" })));
  const [major, minor, , , , wrapped, , , name, , , nonce, , , sealed] = unpackMultiple(reply);
  expect([major, minor, name]).toEqual([2, 1, "inspect.zip"]);
  const key = privateDecrypt(
    { key: privateKey, padding: constants.RSA_PKCS1_OAEP_PADDING, oaepHash: "sha512" },
    wrapped,
  );
  const names = Object.keys(unzipSync(openFragments(aesGcm(key), nonce, sealed)));
  expect(names.map((one) => basename(one))).toEqual([...Array(4).fill("records.json"), "inspect.json"]);
  expect((await t.admin.refusal("POST", "/inspect-data", form("not a key"))).Message).toContain("RSA public key");
});

test("a profile covers every thread, holds no secret, and ends when its client leaves", async () => {
  const ask = (query, signal?) =>
    t.admin.send("POST", "/profile", { query: { profilerType: "cpu,mem,mutex", ...query }, signal });
  const leaving = new AbortController();
  const long = ask({ duration: "5m0s" }, leaving.signal).catch(() => "left");
  await Bun.sleep(200);
  leaving.abort();
  await long;

  const files = await until(async () => {
    const taken = unzipSync(await (await ask({ duration: "300ms" })).bytes());
    expect(Object.keys(taken).join()).not.toContain("error.txt");
    return taken;
  });
  const folder = `127.0.0.1_${t.server.port}`;
  for (const thread of ["main", "set-0", "scanner", "drive-3"]) {
    expect(jsonOf(files[`${folder}/${thread}-cpu.cpuprofile`]).nodes[0].callFrame.functionName).toBe("(root)");
    expect(jsonOf(files[`${folder}/${thread}-heap.json`]).objectCount).toBeGreaterThan(0);
  }
  expect(Buffer.from(files["missing.txt"]).toString()).toBe("Bunker has no mutex profile.\n");
  expect(Buffer.concat(Object.values(files)).includes(t.server.secretKey)).toBe(false);
  expect((await ask({ duration: "1h" })).status).toBe(400);
  expect((await ask({ profilerType: "goroutines" })).status).toBe(501);
});
