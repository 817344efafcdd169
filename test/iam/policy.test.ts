// biome-ignore-all lint/suspicious/noTemplateCurlyInString: policies write their variables this way
import { describe, expect, test } from "bun:test";
import * as fc from "fast-check";
import { judge } from "../../src/iam/authorize.ts";
import { rootIdentity } from "../../src/iam/keyring.ts";
import { BUILT_IN_POLICIES } from "../../src/iam/policy/built-in.ts";
import { decodePolicy, parsePolicy } from "../../src/iam/policy/parse.ts";
import { ACTIONS } from "../../src/iam/policy/vocabulary.ts";
import { ROUTES } from "../../src/s3/routing-table.ts";

const arn = (pattern: string) => `arn:aws:s3:::${pattern}`;
const policy = (...Statement) => parsePolicy(JSON.stringify({ Version: "2012-10-17", Statement }));
const ofBucket = (...Statement) => parsePolicy(JSON.stringify({ Statement }), "b");
const allow = (fields = {}) => ({ Effect: "Allow", Action: "s3:*", Resource: arn("*"), ...fields });
const deny = (fields = {}) => allow({ Effect: "Deny", ...fields });
const ROOT = rootIdentity({ accessKey: "root", secretKey: "" });
const user = (name: string, policies = [], limits = []) => ({
  ...ROOT,
  user: name,
  owner: { type: "user" },
  policies,
  limits,
});

function ask(identity, access = {}, { headers = {}, query = "", ...connection } = {}) {
  const request = {
    method: "GET",
    headers: new Map(Object.entries(headers)),
    query: new URLSearchParams(query),
    ...connection,
  };
  const caller = { identity, user: identity?.user, request, time: Date.UTC(2030, 0, 1) };
  return judge(caller, { action: "s3:GetObject", bucket: "b", key: "k", ...access });
}

describe("verdicts", () => {
  test("nothing is allowed by default, and a Deny anywhere wins", () => {
    const [open, shut] = [policy(allow()), policy(deny())];
    expect(ask(undefined)).toBe("none");
    expect(ask(user("a"))).toBe("none");
    expect(ask(user("a", [open]))).toBe("allow");
    expect(ask(user("a", [policy(allow(), deny(), allow())]))).toBe("deny");
    expect(ask(user("a", [open, shut]))).toBe("deny");
    expect(ask(user("a", [open], [shut]))).toBe("deny");
    expect(ask(user("a", [open]), { bucketPolicy: ofBucket(deny({ Principal: "*" })) })).toBe("deny");
  });

  test("a narrowing policy gives nothing, and binds root's keys and a bucket's grants too", () => {
    const puts = policy(allow({ Action: "s3:PutObject" }));
    expect(ask(user("a", [], [policy(allow())]))).toBe("none");
    expect(ask({ ...ROOT, limits: [puts] })).toBe("none");
    expect(ask({ ...ROOT, limits: [puts] }, { action: "s3:PutObject" })).toBe("allow");
    expect(ask(user("a", [], [puts]), { bucketPolicy: ofBucket(allow({ Principal: "*" })) })).toBe("none");
  });

  test("a bucket's Deny binds root, but cannot lock root out of the policy", () => {
    const bucketPolicy = ofBucket(deny({ Principal: "*" }));
    expect(ask(ROOT, { bucketPolicy })).toBe("deny");
    expect(ask(ROOT, { bucketPolicy, action: "s3:DeleteBucketPolicy", key: "" })).toBe("allow");
  });

  test("the Not forms", () => {
    const reader = user("a", [
      policy(allow({ Action: undefined, NotAction: "s3:put*", Resource: undefined, NotResource: arn("b/secret/*") })),
    ]);
    expect([{}, { action: "s3:PutObject" }, { key: "secret/x" }].map((access) => ask(reader, access))).toEqual([
      "allow",
      "none",
      "none",
    ]);
    const bucketPolicy = ofBucket(deny({ NotPrincipal: { AWS: ["arn:aws:iam::1:user/a", "arn:aws:iam::1:root"] } }));
    expect([user("a"), ROOT, user("b"), undefined].map((who) => ask(who, { bucketPolicy }))).toEqual([
      "none",
      "allow",
      "deny",
      "deny",
    ]);
  });

  test.each(
    [
      ["*", "allow allow allow"],
      [["*"], "allow allow allow"],
      [{ AWS: "*" }, "allow allow allow"],
      [{ AWS: ["alice"] }, "none allow none"],
      [{ AWS: "arn:aws:iam:::user/alice" }, "none allow none"],
      [{ AWS: "arn:aws:iam::123456789012:root" }, "none none none"],
      [{ Service: "logging.s3.amazonaws.com" }, "none none none"],
    ].map(([Principal, verdicts]) => ({ Principal, verdicts })),
  )("the principal $Principal", ({ Principal, verdicts }) => {
    const bucketPolicy = ofBucket(allow({ Principal }));
    expect([undefined, user("alice"), user("bob")].map((who) => ask(who, { bucketPolicy })).join(" ")).toBe(verdicts);
  });

  test("only a statement that names admin actions allows them", () => {
    const verdict = (...statements) =>
      ask(user("a", [policy(...statements)]), { action: "admin:CreateUser", bucket: "", key: "" });
    const admin = { Effect: "Allow", Action: "admin:*" };
    expect(verdict(allow({ Action: "*" }), allow({ Action: undefined, NotAction: "s3:DeleteObject" }))).toBe("none");
    expect(verdict(admin, deny({ Action: "*", Resource: arn("b/*") }))).toBe("allow");
    expect(verdict(admin, deny({ Action: "*", Resource: "*" }))).toBe("deny");
  });

  test("the resource ** of MinIO's exports is every resource", () => {
    expect(ask(user("a", [policy(allow({ Resource: "**" }))]))).toBe("allow");
  });

  test("every action of the routing table can be named, and the built-in policies are valid", () => {
    const used = [...ROUTES.values()].flatMap(({ action, versionAction }) => [action, versionAction ?? action]);
    expect(used.filter((action) => !ACTIONS.includes(action.toLowerCase()))).toEqual([]);
    const readers = [...BUILT_IN_POLICIES].filter(([, text]) => ask(user("a", [parsePolicy(text)])) === "allow");
    expect(readers.map(([name]) => name)).toEqual(["consoleAdmin", "readonly", "readwrite"]);
  });
});

describe("patterns", () => {
  const matches = (pattern: string, key: string, name = "a") =>
    ask(user(name, [policy(allow({ Resource: arn(`b/${pattern}`) }))]), { key }) === "allow";

  test("agree with a regular expression", () => {
    const text = (...units) => fc.string({ unit: fc.constantFrom(...units), minLength: 1, maxLength: 7 });
    fc.assert(
      fc.property(text("a", "/", "😀", "*", "?"), text("a", "/", "😀"), (pattern, key) => {
        const expression = new RegExp(`^${pattern.replaceAll("?", ".").replaceAll("*", ".*")}$`, "u");
        expect(matches(pattern, key)).toBe(expression.test(key));
      }),
      { seed: 5, numRuns: 3000 },
    );
  });

  test("finish where a regular expression would not", () => {
    expect(matches(`${"*a?".repeat(200)}*b`, "a".repeat(1024))).toBe(false);
  });

  test("take a variable's value as plain text", () => {
    expect(matches("${aws:username}/*", "alice/x", "alice")).toBe(true);
    expect(matches("${aws:username}/*", "alice/x", "*")).toBe(false);
    expect(matches("${jwt:email}*", "x")).toBe(false);
    expect(matches("${jwt:email, 'guest'}/*", "guest/x")).toBe(true);
    expect([matches("${*}${?}${$}", "*?$"), matches("${*}", "x")]).toEqual([true, false]);
  });
});

describe("conditions", () => {
  const holds = (Condition, access = {}, request = {}) =>
    ask(user("alice", [policy(allow({ Condition }))]), access, request) === "allow";
  const LIST = { action: "s3:ListBucket", key: "" };

  // biome-ignore format: a table
  test.each([
    ["StringEquals", "a*", "a*", "ab", false], ["StringNotEquals", ["a", "b"], "c", "b", true],
    ["StringEqualsIgnoreCase", "Ab", "aB", "c", false], ["StringNotEqualsIgnoreCase", "Ab", "c", "AB", true],
    ["StringLike", "${aws:username}/*", "alice/x", "bob/x", false], ["StringNotLike", "a?", "abc", "ab", true],
    ["StringEqualsIfExists", "a", "a", "b", true], ["ArnLike", "arn:*", "arn:x", "x", false],
    ["NumericEquals", 5, "5.0", "x", false], ["NumericNotEquals", "5", "6", "5", true],
    ["NumericLessThan", 5, "4", "5", false], ["NumericLessThanEquals", 5, "5", "", false],
    ["NumericGreaterThan", 5, "10", "5", false], ["NumericGreaterThanEquals", 5, "5", "4", false],
    ["DateLessThan", "2030-01-01T00:00:00", "2029-12-31", "1893456000", false],
    ["Bool", true, "true", "false", false], ["BinaryEquals", "YQ==", "a", "b", false],
    ["IpAddress", ["10.0.0.0/8", "2001:db8::/32"], "2001:db8::1", "11.0.0.1", false],
    ["NotIpAddress", "10.0.0.1", "10.0.0.2", "10.0.0.1", true],
  ])("%s %j holds for %j, not for %j, and without the key: %j", (operator, value, good, bad, whenAbsent) => {
    const verdicts = [{ prefix: good }, { prefix: bad }, {}].map((query) => holds({ [operator]: { "s3:prefix": value } }, LIST, { query }));
    expect(verdicts).toEqual([true, false, whenAbsent]);
  });

  test("sets, and Null", () => {
    const verdicts = (operator, value) =>
      ["a=1", "a=1&c=1", "c=1", ""].map((tags) =>
        holds({ [operator]: { "s3:RequestObjectTagKeys": value } }, {}, { headers: { "x-amz-tagging": tags } }),
      );
    expect(verdicts("ForAllValues:StringEquals", ["a", "b"])).toEqual([true, false, false, true]);
    expect(verdicts("ForAnyValue:StringEquals", ["a", "b"])).toEqual([true, true, false, false]);
    expect(verdicts("ForAnyValue:StringNotEquals", ["a", "b"])).toEqual([false, true, true, false]);
    expect(verdicts("Null", "true")).toEqual([false, false, false, true]);
  });

  test("all must hold", () => {
    const both = { DateGreaterThan: { "aws:CurrentTime": "2029-01-01" }, Bool: { "AWS:securetransport": "true" } };
    expect([holds(both, {}, { isSecure: true }), holds(both)]).toEqual([true, false]);
  });

  test("a client cannot supply a key that its operation ignores", () => {
    expect(holds({ StringEquals: { "s3:prefix": "a" } }, {}, { query: "prefix=a" })).toBe(false);
    const copy = { method: "PUT", headers: { "x-amz-tagging": "Team=a", "x-amz-copy-source": "/b/%73ecret" } };
    expect(holds({ StringEquals: { "s3:RequestObjectTag/Team": "a" } }, {}, copy)).toBe(false);
    expect(holds({ StringEquals: { "s3:x-amz-copy-source": "b/secret" } }, {}, copy)).toBe(true);
  });
});

describe("reading a policy", () => {
  const clean = JSON.stringify({ Statement: [allow({ Resource: arn("b/é*") })] }, null, 2);

  test.each([
    ["a BOM", Buffer.from(`\ufeff${clean}`)],
    ["CRLF", Buffer.from(clean.replaceAll("\n", "\r\n"))],
    ["UTF-16", Buffer.from(`\ufeff${clean}`, "utf16le")],
    ["big-endian UTF-16 without a BOM", Buffer.from(clean, "utf16le").swap16()],
  ])("saved with %s", (_name, bytes) => {
    expect(parsePolicy(decodePolicy(bytes)).text).toBe(clean);
  });

  const one = (fields) => JSON.stringify({ Statement: [allow(fields)] }, null, 1);
  test.each([
    ["is empty", " "],
    ["line 2, column 1: it is not JSON: property name expected", '{"Version": "2012-10-17",\n}'],
    ['"Statement" appears twice', '{"Statement": [], "Statement": []}'],
    ['"Statment" is not one of', '{"Statment": []}'],
    ['(Version): expected "2012-10-17"', '{"Version": "2024-01-01"}'],
    ['line 4, column 14 (Statement[0].Effect): expected "Allow" or "Deny"', one({ Effect: "allow" })],
    ['(Statement[0].Action[1]): "s3:GetObjekt" is not an action', one({ Action: ["s3:*", "s3:GetObjekt"] })],
    ["both Action and NotAction", one({ NotAction: "s3:*" })],
    ["it has no Action", one({ Action: undefined, NotAction: [] })],
    ["it has no Resource", one({ Resource: undefined })],
    ["expected arn:aws:s3:::BUCKET", one({ Resource: "b/*" })],
    ["is not a known variable", one({ Resource: arn("${aws:usrname}") })],
    ["only a bucket policy names principals", one({ Principal: "*" })],
    ["is not a condition operator", one({ Condition: { StringIs: {} } })],
    ["is not a condition key", one({ Condition: { Bool: { "aws:Secure": true } } })],
    ["expected an IP address", one({ Condition: { IpAddress: { "aws:SourceIp": "10.0.0.0/33" } } })],
    ["expected a date", one({ Condition: { DateEquals: { "aws:CurrentTime": "soon" } } })],
    ["larger than 20480 bytes", one({ Sid: "x".repeat(30_000) })],
    ["The policy is", "[".repeat(20_000)],
  ])("says: %s", (cause, text) => {
    expect(() => parsePolicy(text)).toThrow(cause);
  });

  test("a bucket's policy has principals, and stays in its bucket", () => {
    expect(() => ofBucket(allow())).toThrow("it has no Principal");
    expect(() => ofBucket(allow({ Principal: "*", Resource: arn("other/*") }))).toThrow("is not in the bucket b");
    expect(() => ofBucket(allow({ Principal: "*", Action: "admin:*" }))).toThrow("only s3: actions");
  });
});
