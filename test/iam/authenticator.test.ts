import { describe, expect, test } from "bun:test";
import * as fc from "fast-check";
import { systemClock } from "../../src/common/clock.ts";
import { AwsChunkedDecoder } from "../../src/http/aws-chunked.ts";
import { joinHeaders } from "../../src/http/headers.ts";
import { createAuthenticator } from "../../src/iam/authenticator.ts";
import { authorize } from "../../src/iam/authorize.ts";
import { AuthError } from "../../src/iam/errors.ts";
import { rootIdentity } from "../../src/iam/keyring.ts";
import { frame, sha256, signV4 } from "./sign.ts";

/** The keys and the day of the examples in Amazon's S3 API reference. */
const KEYS = { accessKey: "AKIAIOSFODNN7EXAMPLE", secretKey: "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY" };
const THEN = Date.UTC(2013, 4, 24);
const CREDENTIAL = `${KEYS.accessKey}/20130524/us-east-1/s3/aws4_request`;
const HOST = "examplebucket.s3.amazonaws.com";
const MINUTE = 60_000;
const RUNS = { seed: 7, numRuns: 300 };

function toRequest({ method = "GET", target, headers, hostedBucket = undefined }) {
  const [path, query = ""] = target.split("?");
  const raw = (Array.isArray(headers) ? headers : Object.entries(headers)).flat();
  const wire = raw.map((text) => Buffer.from(String(text)).toString("latin1"));
  return {
    method,
    path,
    query: new URLSearchParams(query),
    sentQuery: query,
    headers: joinHeaders(wire),
    hostedBucket,
  };
}

function authenticate(request, { now = THEN, region = "", keys = KEYS } = {}) {
  const keyring = { find: (accessKey) => (accessKey === keys.accessKey ? rootIdentity(keys) : undefined) };
  return createAuthenticator(keyring, { ...systemClock, now: () => now })(toRequest(request), region);
}

/** The error, or for a request that is accepted, its caller. */
async function outcome(...args: Parameters<typeof authenticate>) {
  try {
    return await authenticate(...args);
  } catch (error) {
    expect(error).toBeInstanceOf(AuthError);
    return error;
  }
}

function example(method: string, target: string, given: Record<string, string>, signature: string) {
  const headers = { host: HOST, "x-amz-date": "20130524T000000Z", "x-amz-content-sha256": sha256(""), ...given };
  const names = Object.keys(headers).sort().join(";");
  const authorization = `AWS4-HMAC-SHA256 Credential=${CREDENTIAL},SignedHeaders=${names},Signature=${signature}`;
  return { method, target, headers: { ...headers, authorization } };
}

function signed(target = "/bucket/key", headers = {}, { keys = KEYS, ...options } = {}) {
  const request = { method: "GET", target, headers: { host: HOST, ...headers }, time: THEN, ...options };
  return { ...request, headers: signV4(keys, request).headers };
}

const withHeaders = (request, headers) => ({ ...request, headers: { ...request.headers, ...headers } });
const ACCEPTED = { accessKey: KEYS.accessKey };
const MISMATCH = { code: "SignatureDoesNotMatch" };

describe("SigV4 in a header", () => {
  test.each([
    example(
      "GET",
      "/test.txt",
      { range: "bytes=0-9" },
      "f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41",
    ),
    example("GET", "/?lifecycle", {}, "fea454ca298b7da1c68078a5d1bdbfbbe0d65c699e0f91ac7a200a0136783543"),
    example("GET", "/?max-keys=2&prefix=J", {}, "34b48302e7b5fa45bde8084f4b7868a86f0a534bc59db6670ed5711ef69dc6f7"),
    example(
      "PUT",
      "/test$file.text",
      {
        date: "Fri, 24 May 2013 00:00:00 GMT",
        "x-amz-storage-class": "REDUCED_REDUNDANCY",
        "x-amz-content-sha256": sha256("Welcome to Amazon S3."),
      },
      "98ad721746da40c64f1a55b78f14c238d841ea1380cd77a1b5971af0ece108bd",
    ),
  ])("Amazon's example $method $target", async (request) => {
    const payload = { framing: "plain", sha256: request.headers["x-amz-content-sha256"] };
    expect(await authenticate(request)).toMatchObject({ ...ACCEPTED, payload });
  });

  test("accepts any key, query and header value, and no change to them", async () => {
    const encode = (text) =>
      [...Buffer.from(text)]
        .map((byte) =>
          String.fromCharCode(byte).replace(/[^\w.~-]/, `%${byte.toString(16).toUpperCase().padStart(2, "0")}`),
        )
        .join("");
    const text = fc.string({ unit: "binary", maxLength: 12 });
    const query = fc.dictionary(fc.stringMatching(/^[a-c-]{1,3}$/), text);
    const value = fc.stringMatching(/^[!-~é]([ -~é]{0,10}[!-~])?$/);
    await fc.assert(
      fc.asyncProperty(text, query, value, async (key, parameters, note) => {
        const pairs = Object.entries(parameters).map(([name, text]) => `${name}=${encode(text)}`);
        const request = signed(`/bucket/${encode(key)}?${pairs.join("&")}`, { "x-amz-meta-note": note });
        expect(await outcome(request)).toMatchObject(ACCEPTED);
        expect(await outcome({ ...request, method: "DELETE" })).toMatchObject(MISMATCH);
        expect(await outcome({ ...request, target: request.target.replace("?", "x?") })).toMatchObject(MISMATCH);
        expect(await outcome({ ...request, target: `${request.target}&acl` })).toMatchObject(MISMATCH);
        expect(await outcome(withHeaders(request, { "x-amz-meta-note": `${note}x` }))).toMatchObject(MISMATCH);
      }),
      RUNS,
    );
  });

  test("a query may be signed as it is sent, and then holds for that text alone", async () => {
    const request = signed("/bucket?prefix=a/b");
    expect(await outcome(request)).toMatchObject(ACCEPTED);
    for (const target of ["/bucket?prefix=a/c", "/bucket?prefix=a/b&acl", "/bucket"]) {
      expect(await outcome({ ...request, target })).toMatchObject(MISMATCH);
    }
  });

  test("a damaged authorization header is refused in order, never by a crash", async () => {
    const request = signed();
    const { authorization } = request.headers;
    await fc.assert(
      fc.asyncProperty(
        fc.nat(authorization.length - 1),
        fc.constantFrom("", "/", ";", "=", "%", "é", "Z"),
        async (at, text) => {
          const damaged = authorization.slice(0, at) + text + authorization.slice(at + 1);
          fc.pre(damaged !== authorization && authorization[at] !== " ");
          expect(await outcome(withHeaders(request, { authorization: damaged }))).toBeInstanceOf(AuthError);
        },
      ),
      RUNS,
    );
  });

  test("a repeated header is signed as one list, so a repeat cannot be slipped in", async () => {
    const request = signed("/b/k", { "content-type": "a,b" });
    const repeated = [["Content-Type", "a"], ...Object.entries({ ...request.headers, "content-type": "b" })];
    expect(await outcome({ ...request, headers: repeated })).toMatchObject(ACCEPTED);
    expect(await outcome({ ...request, headers: [...repeated, ["content-type", "c"]] })).toMatchObject(MISMATCH);
  });

  test("a mismatch shows the canonical request that the server saw, and no secret", async () => {
    const { details, message } = await outcome(withHeaders(signed(), { host: "rewritten" }));
    expect(details.CanonicalRequest).toStartWith("GET\n/bucket/key\n\nhost:rewritten\n");
    expect(details.StringToSign).toEndWith(sha256(details.CanonicalRequest));
    expect(JSON.stringify([details, message])).not.toContain(KEYS.secretKey);
  });

  test("an unsigned x-amz- header is refused", async () => {
    expect(await outcome(withHeaders(signed(), { "x-amz-copy-source": "private/key" }))).toMatchObject({
      code: "AccessDenied",
      details: { HeadersNotSigned: "x-amz-copy-source" },
    });
  });

  test.each([-1, 1])("allows 15 minutes of skew in direction %d", async (direction) => {
    expect(await outcome(signed(), { now: THEN + direction * 15 * MINUTE })).toMatchObject(ACCEPTED);
    expect((await outcome(signed(), { now: THEN + direction * 16 * MINUTE })).code).toBe("RequestTimeTooSkewed");
  });

  test("names the region that it expects", async () => {
    expect(await outcome(signed("/b", {}, { region: "mars-1" }))).toMatchObject(ACCEPTED);
    expect(await outcome(signed(), { region: "mars-1" })).toMatchObject({
      code: "AuthorizationHeaderMalformed",
      details: { Region: "mars-1" },
    });
  });

  test.each([
    ["InvalidAccessKeyId", signed("/b", {}, { keys: { ...KEYS, accessKey: "stranger" } })],
    ["SignatureDoesNotMatch", signed("/b", {}, { keys: { ...KEYS, secretKey: "guess" } })],
    ["InvalidArgument", signed("/b", { "x-amz-content-sha256": "nonsense" })],
    ["InvalidArgument", signed("/b?X-Amz-Signature=1")],
    ["InvalidArgument", withHeaders(signed(), { authorization: "Bearer token" })],
    ["AccessDenied", signed("/b", { "x-amz-date": "yesterday" })],
    ["AuthorizationHeaderMalformed", signed("/b", { "x-amz-date": "20130523T235959Z" })],
  ])("refuses with %s", async (code, request) => {
    expect((await outcome(request)).code).toBe(code);
  });

  test("an access key may hold slashes and equals signs", async () => {
    const keys = { ...KEYS, accessKey: "team/a=b" };
    expect((await outcome(signed("/b", {}, { keys }), { keys })).accessKey).toBe("team/a=b");
  });

  test("a cached signing key dies with its secret", async () => {
    const keys = { ...KEYS };
    const check = createAuthenticator({ find: () => keys }, { ...systemClock, now: () => THEN });
    expect(await check(toRequest(signed()), "")).toMatchObject(ACCEPTED);
    keys.secretKey = "changed";
    await expect(check(toRequest(signed()), "")).rejects.toThrow("does not match");
    expect(await check(toRequest(signed("/b", {}, { keys })), "")).toMatchObject(ACCEPTED);
  });
});

describe("SigV4 presigned", () => {
  const target = `/test.txt?X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential=${encodeURIComponent(CREDENTIAL)}&X-Amz-Date=20130524T000000Z&X-Amz-Expires=86400&X-Amz-SignedHeaders=host&X-Amz-Signature=aeeed9bbccd4d02ee5c0109b86d86835f995330da4c265957d157751f604d404`;
  const request = { target, headers: { host: HOST } };

  test("Amazon's example holds from its date until it expires", async () => {
    expect(await authenticate(request, { now: THEN + 86_400_000 })).toMatchObject({
      ...ACCEPTED,
      payload: { framing: "plain" },
    });
    expect((await outcome(request, { now: THEN + 86_401_000 })).message).toBe("Request has expired");
    expect((await outcome(request, { now: THEN - 16 * MINUTE })).message).toBe("Request is not valid yet");
  });

  test.each([
    ["Expires=86400", "Expires=86401", "SignatureDoesNotMatch"],
    ["Expires=86400", "Expires=604801", "AuthorizationQueryParametersError"],
    ["Expires=86400", "Expires=-1", "AuthorizationQueryParametersError"],
    ["T000000Z", "", "AuthorizationQueryParametersError"],
    ["HMAC", "ECDSA-P256", "AuthorizationQueryParametersError"],
    ["X-Amz-Signature", "Other", "AuthorizationQueryParametersError"],
    ["SignedHeaders=host", "SignedHeaders=range", "AccessDenied"],
  ])("%s changed to %j is %s", async (from, to, code) => {
    expect((await outcome({ ...request, target: target.replace(from, to) })).code).toBe(code);
  });
});

describe("signed chunks", () => {
  const DATA = ["a".repeat(65_536), "a".repeat(1024)];
  const streaming = (headers, signature) =>
    example(
      "PUT",
      "/examplebucket/chunkObject.txt",
      {
        host: "s3.amazonaws.com",
        "content-encoding": "aws-chunked",
        "x-amz-decoded-content-length": "66560",
        "x-amz-storage-class": "REDUCED_REDUNDANCY",
        ...headers,
      },
      signature,
    );
  const plain = streaming(
    { "content-length": "66824", "x-amz-content-sha256": "STREAMING-AWS4-HMAC-SHA256-PAYLOAD" },
    "4f232c4386841ef735655705268965c44a0e4690baa4adea153f7db9fa80a0a9",
  );
  const trailing = streaming(
    { "x-amz-trailer": "x-amz-checksum-crc32c", "x-amz-content-sha256": "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER" },
    "106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e",
  );
  const framed = (trailers, signatures: string[]) => frame(DATA, trailers, () => signatures.shift()).toString();
  const plainBody = framed({}, [
    "ad80c730a21e5b8d04586a2213dd63b9a0e99e0e2307b0ade35a65485a288648",
    "0055627c9e194cb4542bae2aa5492e3c1575bbb81b612b7d234b86a503ef5497",
    "b6c6ea8a5354eaf15b3cb7646744f4275b71ea724fed81ceb9323e279d449df9",
  ]);
  const trailingBody = framed({ "x-amz-checksum-crc32c": "sOO8/Q==" }, [
    "b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2",
    "1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7",
    "2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992",
    "d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435",
  ]);

  async function receive(request, body: string) {
    const decoder = new AwsChunkedDecoder((await authenticate(request)).payload.verifier);
    const data = Buffer.concat(decoder.decode(Buffer.from(body))).toString();
    return { data, trailers: Object.fromEntries(decoder.finish()) };
  }

  test("Amazon's examples, with and without a trailer", async () => {
    expect(await receive(plain, plainBody)).toEqual({ data: DATA.join(""), trailers: {} });
    const expected = { data: DATA.join(""), trailers: { "x-amz-checksum-crc32c": "sOO8/Q==" } };
    expect(await receive(trailing, trailingBody)).toEqual(expected);
    expect(await receive(trailing, trailingBody.replace("==\r\n", "==\n\r\n"))).toEqual(expected);
  });

  test.each([
    ["a changed byte", plain, plainBody.replace("aaaaaaaa", "aaaabaaa")],
    ["a dropped chunk", plain, plainBody.replace(/\n400;.*\r\n.*\r/, "")],
    ["no signatures", plain, frame(DATA).toString()],
    ["another request's chunks", plain, trailingBody],
    ["a changed trailer", trailing, trailingBody.replace("sOO8", "AAAA")],
    ["an unsigned trailer", trailing, trailingBody.replace(/x-amz-trailer-signature.*\r\n/, "")],
  ])("refuses %s", async (_name, request, body) => {
    await expect(receive(request, body)).rejects.toThrow("signature we calculated does not match");
  });
});

describe("SigV2", () => {
  const now = Date.UTC(2007, 2, 27, 19, 40);
  const v2 = (method, target, hostedBucket, headers, signature) => ({
    method,
    target,
    hostedBucket,
    headers: { ...headers, authorization: `AWS ${KEYS.accessKey}:${signature}` },
  });
  const at = (time: string) => ({ date: `Tue, 27 Mar 2007 ${time} +0000` });
  const get = v2("GET", "/photos/puppy.jpg", "johnsmith", at("19:36:42"), "bWq2s1WEIj+Ydj0vQ697zp+IXMU=");

  test.each([
    get,
    { ...get, target: "/johnsmith/photos/puppy.jpg", hostedBucket: undefined },
    v2(
      "PUT",
      "/photos/puppy.jpg",
      "johnsmith",
      { ...at("21:15:45"), "content-type": "image/jpeg" },
      "MyyxeRY7whkBe+bq8fHCL/2kKUg=",
    ),
    v2("GET", "/?prefix=photos&max-keys=50&marker=puppy", "johnsmith", at("19:42:41"), "htDYFYduRNen8P9ZfE/s9SuKy0U="),
    v2("GET", "/johnsmith?prefix=photos", undefined, at("19:42:41"), "htDYFYduRNen8P9ZfE/s9SuKy0U="),
    v2("GET", "/?acl", "johnsmith", at("19:44:46"), "c2WLPFtWHVgbEmeEG93a4cG37dM="),
  ])("Amazon's example $method $target", async (request) => {
    expect(await outcome(request, { now: Date.parse(request.headers.date) })).toMatchObject(ACCEPTED);
  });

  test("covers sub-resources and x-amz- values, in headers or in the query", async () => {
    expect(await outcome({ ...get, target: `${get.target}?uploadId=1` }, { now })).toMatchObject(MISMATCH);
    expect(await outcome({ ...get, target: `${get.target}?x-amz-copy-source=a/b` }, { now })).toMatchObject(MISMATCH);
    expect(await outcome(withHeaders(get, { "x-amz-copy-source": "a/b" }), { now })).toMatchObject(MISMATCH);
    expect((await outcome(get, { now: now + 20 * MINUTE })).code).toBe("RequestTimeTooSkewed");
  });

  test("Amazon's presigned example holds until it expires", async () => {
    const target = `/johnsmith/photos/puppy.jpg?AWSAccessKeyId=${KEYS.accessKey}&Signature=NpgCjnDzrM%2BWFzoENXmpNDUsSn8%3D&Expires=1175139620`;
    expect(await outcome({ target, headers: {} }, { now })).toMatchObject(ACCEPTED);
    expect(await outcome({ target: target.replace("%2B", "+"), headers: {} }, { now })).toMatchObject(ACCEPTED);
    expect(await outcome({ target: `${target}0`, headers: {} }, { now })).toMatchObject(MISMATCH);
    expect((await outcome({ target, headers: {} }, { now: 1_175_139_621_000 })).message).toBe("Request has expired");
  });
});

test("an unsigned request is anonymous, and may do nothing", async () => {
  const caller = await authenticate({ target: "/bucket", headers: { host: HOST } });
  expect(caller.accessKey).toBeUndefined();
  expect(() => authorize(caller, { action: "s3:ListBucket", bucket: "bucket" })).toThrow("Access Denied");
});
