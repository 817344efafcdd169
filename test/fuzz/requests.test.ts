/** The parsers of a request, each on its own. */
import { expect, test } from "bun:test";
import { createHmac } from "node:crypto";
import { GetObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import * as fc from "fast-check";
import { systemClock } from "../../src/common/clock.ts";
import { AwsChunkedDecoder } from "../../src/http/aws-chunked.ts";
import { readForm } from "../../src/http/form.ts";
import { createAuthenticator } from "../../src/iam/authenticator.ts";
import { authenticateForm } from "../../src/iam/form-signature.ts";
import { rootIdentity } from "../../src/iam/keyring.ts";
import { decodePolicy, parsePolicy } from "../../src/iam/policy/parse.ts";
import { isS3Error, statusOf } from "../../src/s3/errors.ts";
import {
  checkCopyConditions,
  isNotModified,
  isRangeCurrent,
  parseDeleteConditions,
} from "../../src/s3/objects/conditions.ts";
import { resolveCopyRange, resolveRange } from "../../src/s3/objects/ranges.ts";
import { collectFields, headersOfFields } from "../../src/s3/post/fields.ts";
import { checkPostPolicy, parsePostPolicy } from "../../src/s3/post/policy.ts";
import { frame, signV4 } from "../iam/sign.ts";
import { allowForScale, awkward, damagedBytes, damagedJson, damagedText, expectTypedErrors, place } from "./fuzz.ts";
import { FORM_FIELDS, FORM_TYPE, formOf, POST_POLICY, policyFor } from "./samples.ts";

allowForScale();

const KEYS = { accessKey: "access", secretKey: "the-secret" };
const NOW = Date.UTC(2030, 0, 2);
const DATE = new Date(NOW).toUTCString();
const keyring = { find: (accessKey) => (accessKey === KEYS.accessKey ? rootIdentity(KEYS) : undefined) };
const authenticator = createAuthenticator(keyring, { ...systemClock, now: () => NOW });

const isClientsFault = (error) => isS3Error(error) && statusOf(error) < 500;

function authenticate({ method = "GET", path = "/bucket/key", query = {}, headers }) {
  return authenticator(
    { method, path, query: new URLSearchParams(query), headers: new Map(Object.entries(headers)) },
    "",
  );
}

/** The fields, with one of them damaged. */
const oneDamaged = (fields: Record<string, string>) =>
  fc.oneof(
    ...Object.entries(fields).map(([name, value]) => damagedText(value).map((to) => ({ ...fields, [name]: to }))),
  );

test("signed chunks give their own bytes or an error, whatever is damaged and wherever they are cut", async () => {
  const headers = { host: "host", "x-amz-content-sha256": "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER" };
  const signed = signV4(KEYS, { method: "PUT", target: "/bucket/key", headers, time: NOW });
  const body = frame(["first ", "second"], { "x-amz-checksum-crc32": "AAAAAA==" }, signed.signChunk);
  const decode = async ([bytes, cut]) => {
    const decoder = new AwsChunkedDecoder((await authenticate({ method: "PUT", ...signed })).payload.verifier);
    const at = cut % (bytes.length + 1);
    const data = [...decoder.decode(bytes.subarray(0, at)), ...decoder.decode(bytes.subarray(at))];
    decoder.finish();
    expect(Buffer.concat(data).toString()).toBe("first second");
  };
  await decode([body, 0]);
  await expectTypedErrors(fc.tuple(damagedBytes(body), place), 1500, isClientsFault, decode);
});

const signV2 = (date: string) =>
  createHmac("sha1", KEYS.secretKey).update(`GET\n\n\n${date}\n/bucket/key`).digest("base64");

async function presignedV4() {
  const credentials = { accessKeyId: KEYS.accessKey, secretAccessKey: KEYS.secretKey };
  const config = { endpoint: "http://127.0.0.1", region: "us-east-1", forcePathStyle: true, credentials };
  const command = new GetObjectCommand({ Bucket: "bucket", Key: "key" });
  const url = await getSignedUrl(new S3Client({ ...config, defaultsMode: "legacy" }), command, {
    signingDate: new Date(NOW),
  });
  return Object.fromEntries(new URL(url).searchParams);
}

const HOST = { host: "127.0.0.1" };
const Expires = String(NOW / 1000 + 60);

test.each([
  [
    "SigV4 in a header",
    "headers",
    signV4(KEYS, { method: "GET", target: "/bucket/key", headers: HOST, time: NOW }).headers,
  ],
  ["SigV2 in a header", "headers", { date: DATE, authorization: `AWS ${KEYS.accessKey}:${signV2(DATE)}` }],
  ["presigned SigV4", "query", await presignedV4()],
  ["presigned SigV2", "query", { AWSAccessKeyId: KEYS.accessKey, Expires, Signature: signV2(Expires) }],
])("%s", async (_, where, valid) => {
  const check = (fields, path?: string) => authenticate({ headers: HOST, [where]: fields, path });
  expect(await check(valid)).toMatchObject({ accessKey: KEYS.accessKey });
  await expectTypedErrors(oneDamaged(valid), 1000, isClientsFault, async (fields) => {
    await check(fields).catch((error) => expect(isClientsFault(error), error.stack).toBe(true));
    // No damage makes the signature good for another object.
    expect((await check(fields, "/bucket/other")).accessKey).toBeUndefined();
  });
});

test.each([
  ["reads", resolveRange],
  ["copies", resolveCopyRange],
])("the range of %s lies within the object", (_, resolve) => {
  const header = fc.oneof(...["bytes=0-9", "bytes=5-", "bytes=-5", "bytes=1-2,4-5"].map(damagedText));
  const size = fc.constantFrom(0, 1, 10, 5 * 2 ** 40);
  return expectTypedErrors(fc.tuple(header, size), 2000, isClientsFault, ([text, size]) => {
    const { offset, length } = resolve(text, size) ?? { offset: 0, length: size };
    expect([offset, length].every((bytes) => Number.isSafeInteger(bytes) && bytes >= 0)).toBe(true);
    expect(offset + length).toBeLessThanOrEqual(size);
  });
});

test("conditions", () => {
  const valid = { match: '"abc", W/"d"', "none-match": "*", "modified-since": DATE, "unmodified-since": DATE };
  const prefixed = (prefix) => Object.entries(valid).map(([name, value]) => [prefix + name, value]);
  const headers = [
    ...["if-", "x-amz-copy-source-if-"].flatMap(prefixed),
    ...Object.entries({ "if-range": DATE, "x-amz-if-match-size": "10", "x-amz-if-match-last-modified-time": DATE }),
  ].map(([name, value]) => fc.tuple(fc.constant(name), damagedText(value)));
  const judge = fc.constantFrom(isNotModified, checkCopyConditions, isRangeCurrent, parseDeleteConditions);
  const inputs = fc.tuple(judge, fc.array(fc.oneof(...headers), { maxLength: 4 }));
  return expectTypedErrors(inputs, 1500, isClientsFault, ([judge, given]) =>
    judge(new Map(given), { etag: "abc", modifiedAt: NOW }),
  );
});

test("a form, from its bytes to the headers that it stands for", async () => {
  const valid = formOf(KEYS, FORM_FIELDS, JSON.stringify(POST_POLICY));
  const read = async ([type, bytes]) => {
    using form = await readForm(type, [Buffer.from(bytes)]);
    headersOfFields(collectFields(form, "bucket"));
    return Buffer.concat(await Array.fromAsync(form.file)).toString();
  };
  expect(await read([FORM_TYPE, valid])).toBe("content");
  const type = fc.oneof(fc.constant(FORM_TYPE), fc.constant(FORM_TYPE), damagedText(FORM_TYPE));
  await expectTypedErrors(fc.tuple(type, damagedBytes(valid)), 600, isClientsFault, read);
});

test("a form's SigV4 fields", () => {
  const fields = oneDamaged({
    policy: "e30=",
    "x-amz-algorithm": "AWS4-HMAC-SHA256",
    "x-amz-credential": "access/20300102/us-east-1/s3/aws4_request",
    "x-amz-date": "20300102T000000Z",
    "x-amz-signature": "0".repeat(64),
  });
  return expectTypedErrors(fields, 1000, isClientsFault, async (given) => {
    await authenticateForm(new Map(Object.entries(given)), {}, { keyring, region: "" }, NOW);
    throw new Error("A form with a false signature was let in.");
  });
});

test("a form's policy", async () => {
  const check = (json) =>
    checkPostPolicy(parsePostPolicy(Buffer.from(json).toString("base64")), new Map(Object.entries(FORM_FIELDS)), NOW);
  check(JSON.stringify(POST_POLICY));
  await expectTypedErrors(damagedJson(POST_POLICY), 1500, isClientsFault, check);
});

test.each([undefined, "bucket"])("an IAM policy for %p is refused, or can judge any request", async (bucket) => {
  parsePolicy(JSON.stringify(policyFor(bucket)), bucket);
  const isMalformed = (error) => error.code === "MalformedPolicy";
  await expectTypedErrors(fc.tuple(damagedJson(policyFor(bucket)), awkward), 1500, isMalformed, ([bytes, fact]) => {
    const question = { action: "s3:GetObject", resource: `bucket/${fact}`, principal: {}, facts: () => [fact] };
    expect(["allow", "deny", "none"]).toContain(parsePolicy(decodePolicy(bytes), bucket).judge(question));
  });
});

test("no depth of nesting overflows a parser's stack", () => {
  const nested = (depth: number) => `{"Statement":${"[".repeat(depth)}${"]".repeat(depth)}}`;
  expect(() => parsePolicy(nested(10_000))).toThrow(expect.objectContaining({ code: "MalformedPolicy" }));
  expect(() => parsePostPolicy(btoa(nested(20_000)))).toThrow(
    expect.objectContaining({ code: "InvalidPolicyDocument" }),
  );
});
