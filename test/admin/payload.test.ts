import { expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { encryptPayload, PayloadDecrypter } from "../../src/admin/payload.ts";
import { unzip, zip } from "../../src/admin/zip.ts";
import { aesGcm, openFragments, sealFragments, sealStream } from "../../src/codec/fragments.ts";

const PASSWORD = "a-secret-key";
const FRAGMENT = 16_384;
/** What `mc admin config set ALIAS site region=mars-1` sent, with and without AES in the processor. */
const FROM_MC = {
  aes: Buffer.from(
    "/6aYrUqtZacaExa1kvo0/EJGACCCOmyfIbVlJTKWbQEANZ28JLHEIBIkBLwi9r5ncbCvQijY1TT63UDAFemhyjxb4Tq5SVBRgDIi",
    "base64",
  ),
  chaCha: Buffer.from(
    "PzrHAipT8S/rgUG8gM6D6oQyunnM+WH9UN9qkDgS6fQB43TT+s+QIx19gbwNVdPSDMZJU1+jRh8/93LFgscW/kmVIxNmaBl2iugd",
    "base64",
  ),
};
const decrypt = (payload: Uint8Array, password = PASSWORD) => new PayloadDecrypter().decrypt(password, payload);

test.each(Object.entries(FROM_MC))("reads what mc encrypted with %s", async (_, payload) => {
  expect(String(await decrypt(payload))).toBe("site region=mars-1");
  await expect(decrypt(payload, "another-secret")).rejects.toThrow("does not decrypt");
});

test.each([0, 1, FRAGMENT - 1, FRAGMENT, FRAGMENT + 1, 2 * FRAGMENT])("%d bytes come back", async (size) => {
  const plain = randomBytes(size);
  expect(await decrypt(await encryptPayload(PASSWORD, plain))).toEqual(plain);

  const [aead, nonce] = [aesGcm(randomBytes(32)), randomBytes(8)];
  async function* pieces() {
    for (let at = 0; at < size; at += FRAGMENT / 2) yield plain.subarray(at, at + FRAGMENT / 2);
  }
  const streamed = Buffer.concat(await Array.fromAsync(sealStream(aead, nonce, pieces())));
  expect(streamed).toEqual(sealFragments(aead, nonce, plain));
  expect(openFragments(aead, nonce, streamed)).toEqual(plain);
});

test("a payload that is cut off, changed or plain is refused", async () => {
  const payload = await encryptPayload(PASSWORD, randomBytes(2 * FRAGMENT));
  await expect(decrypt(payload.subarray(0, -FRAGMENT - 16))).rejects.toThrow("does not decrypt");
  await expect(decrypt(payload.with(50, payload[50] ^ 1))).rejects.toThrow("does not decrypt");
  await expect(decrypt(payload.with(32, 9))).rejects.toThrow("no known cipher");
  await expect(decrypt(Buffer.from("{}"))).rejects.toThrow("too short");
});

test("only so many wait for Argon2", async () => {
  const decrypter = new PayloadDecrypter();
  const all = await Promise.allSettled(Array.from({ length: 34 }, () => decrypter.decrypt(PASSWORD, FROM_MC.aes)));
  expect(all.flatMap((outcome) => outcome.reason?.code ?? [])).toEqual(["SlowDown", "SlowDown"]);
});

test("a zip comes back, unless it unpacks to too much", async () => {
  const entries = [
    { name: "text", content: "é".repeat(100_000) },
    { name: "bytes", content: randomBytes(100) },
  ];
  const archive = Buffer.concat(await Array.fromAsync(zip(entries)));
  const files = unzip(archive, () => true, 300_000);
  for (const { name, content } of entries) expect(Buffer.from(files.get(name))).toEqual(Buffer.from(content));
  expect(() => unzip(archive, () => true, 100_000)).toThrow("more than 100000 bytes");
  expect(() => unzip(randomBytes(100), () => true, 100)).toThrow("cannot be read");
});
