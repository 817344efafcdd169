import { expect, test } from "bun:test";
import { isUnder, normalizeDn } from "../../src/iam/providers/dn.ts";

test.each([
  ["UID=Alice , OU=People,  DC=Example", "uid=alice,ou=people,dc=example"],
  ["cn=Doe\\2C  Jane,dc=x", "cn=doe\\, jane,dc=x"],
  ["cn=Z\\C3\\96E,dc=x", "cn=zöe,dc=x"],
  ["cn=Zo\u0308e,dc=x", "cn=zöe,dc=x"],
  ["sn=B+cn=A,dc=x", "cn=a+sn=b,dc=x"],
])("%s is %s", (written, normal) => {
  expect(normalizeDn(written)).toBe(normal);
  expect(normalizeDn(normal)).toBe(normal);
});

test.each(["", "alice", "cn=a,", "cn=a,,dc=x", "=a", "cn=a\\"])("%j is not a DN", (text) => {
  expect(normalizeDn(text)).toBeUndefined();
});

test("an escaped comma does not put a name under a base", () => {
  expect(isUnder("cn=a,OU=People,dc=x", "ou=people,dc=x")).toBe(true);
  expect(isUnder("cn=a\\,ou=people,dc=x", "ou=people,dc=x")).toBe(false);
});
