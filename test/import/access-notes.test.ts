// biome-ignore-all lint/suspicious/noTemplateCurlyInString: policies write their variables this way
import { expect, test } from "bun:test";
import { accessNotes, bucketPolicyNote } from "../../src/services/import/access-notes.ts";

const statement = (Effect, Action, ...resources) => ({
  Effect,
  Action,
  Resource: resources.map((resource) => `arn:aws:s3:::${resource}`),
});
const notesOf = (files) => [...accessNotes(new Map(Object.entries(files)))];
const reasonsOf = (Statement, files = {}) =>
  notesOf({ "policies.json": { p: { Statement } }, ...files }).map(({ reason }) => reason);
const LDAP = { "group_mappings.json": { "cn=Staff,dc=test": { policy: "p" } } };

test.each([
  [[statement("Allow", "s3:*", "a/*")], ["no longer allows listing"]],
  [[statement("Allow", "s3:*", "${aws:username}-*/*")], ['Add "arn:aws:s3:::${aws:username}-*"']],
  [[{ ...statement("Allow", "s3:List*", "a/*"), Condition: { StringLike: { "s3:prefix": "x" } } }], ["allows"]],
  [[statement("Allow", "s3:*", "*"), statement("Deny", "s3:*", "a/*")], ["no longer denies listing"]],
  [[statement("Allow", "s3:*", "a/*"), statement("Allow", "s3:ListBucket", "a")], []],
  [[statement("Allow", "s3:GetObject", "a/*"), statement("Allow", "s3:*", "b/home/*")], []],
  [[statement("Allow", "s3:Nonsense", "a/*")], []],
])("a listing that only MinIO covers is noted: %j", (statements, expected) => {
  expect(reasonsOf(statements)).toEqual(expected.map((text) => expect.stringContaining(text)));
});

test("so is the policy of an access key", () => {
  const keys = { narrow: { sessionPolicy: { Statement: [statement("Allow", "s3:*", "a/*")] } }, wide: {} };
  expect(notesOf({ "svcaccts.json": keys })).toMatchObject([{ name: "narrow" }]);
});

test("names that LDAP gives otherwise are noted, if the source has LDAP", () => {
  const Condition = { "ForAnyValue:StringEquals": { "ldap:groups": ["cn=Staff,dc=test", "cn=ops,dc=test"] } };
  const home = [{ ...statement("Allow", "s3:GetObject", "home/${aws:username}/*"), Condition }];
  expect(reasonsOf(home)).toEqual([]);
  expect(reasonsOf(home, LDAP)).toEqual([
    expect.stringContaining("ldap:username"),
    expect.stringContaining('"cn=Staff,dc=test" fits nobody. Add "cn=staff,dc=test"'),
  ]);
});

test("so are the users whom LDAP had shut out", () => {
  const users = { "users.json": { ann: { status: "enabled" }, bob: { status: "disabled" } } };
  expect(notesOf(users)).toEqual([]);
  expect(notesOf({ ...users, ...LDAP })).toMatchObject([{ file: "users.json", name: "ann" }]);
});

test("a bucket's policy is noted if it denies", () => {
  const noteOf = (effect) => bucketPolicyNote(JSON.stringify({ Statement: [statement(effect, "s3:*", "a/*")] }));
  expect([noteOf("Allow"), noteOf("Deny")]).toEqual([undefined, expect.stringContaining("signed requests")]);
});
