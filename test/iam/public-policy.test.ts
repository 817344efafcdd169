import { expect, test } from "bun:test";
import { parsePolicy } from "../../src/iam/policy/parse.ts";

const OPEN = { Effect: "Allow", Principal: "*", Action: "s3:GetObject", Resource: "arn:aws:s3:::b/*" };
const when = (operator: string, key: string, value: string | string[]) => ({
  Condition: { [operator]: { [key]: value } },
});

test.each([
  [{}, true],
  [{ Effect: "Deny" }, false],
  [{ Principal: { AWS: "ann" } }, false],
  [{ Principal: undefined, NotPrincipal: { AWS: "ann" } }, true],
  [when("IpAddress", "aws:SourceIp", "10.0.0.0/8"), false],
  [when("IpAddress", "aws:SourceIp", ["10.0.0.0/8", "0.0.0.0/1"]), true],
  [when("IpAddress", "aws:SourceIp", "2000::/16"), true],
  [when("NotIpAddress", "aws:SourceIp", "10.0.0.0/8"), true],
  [when("StringEquals", "aws:username", "ann"), false],
  [when("StringEqualsIfExists", "aws:username", "ann"), true],
  [when("ForAllValues:StringEquals", "aws:groups", "staff"), true],
  [when("StringLike", "aws:userid", "a*"), true],
  [when("StringEquals", "aws:Referer", "https://example.com/"), true],
])("a statement with %j is public: %p", (change, isPublic) => {
  expect(parsePolicy(JSON.stringify({ Statement: { ...OPEN, ...change } }), "b").isPublic).toBe(isPublic);
});
