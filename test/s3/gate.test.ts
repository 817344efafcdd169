import { expect, test } from "bun:test";
import { authorize } from "../../src/iam/authorize.ts";
import { rootIdentity } from "../../src/iam/keyring.ts";
import { ALL_USERS, DEPLOYMENT } from "../../src/iam/ownership.ts";
import { BUCKET_GRANTS, OBJECT_OWNERSHIP } from "../../src/s3/access/bucket-access.ts";
import { accessTo, confirmAccess } from "../../src/s3/access/gate.ts";

const grants = [{ uri: ALL_USERS, permission: "READ" }];
const WITH_ACLS = { ...OBJECT_OWNERSHIP.to("ObjectWriter"), ...BUCKET_GRANTS.to(grants) };
const ROOT = { identity: rootIdentity({ accessKey: "root", secretKey: "secret" }) };

async function ask(caller, settings, headObject) {
  const bucketInfo = { name: "b", createdAt: 0, settings };
  const subject = { bucket: "b", key: "k", bucketInfo };
  return {
    caller,
    bucketInfo,
    access: await accessTo(caller, { action: "s3:GetObject" }, subject, { store: { headObject } }),
  };
}

test("an object is read for its ACL only when that can change the answer", async () => {
  let reads = 0;
  const count = async () => void reads++;
  await ask({}, {}, count);
  await ask(ROOT, WITH_ACLS, count);
  expect(reads).toBe(0);
  await ask({}, WITH_ACLS, count);
  expect(reads).toBe(1);
});

test("a private object that replaces a public one after admission is refused", async () => {
  const request = await ask({}, WITH_ACLS, async () => ({ acl: JSON.stringify({ owner: DEPLOYMENT, grants }) }));
  authorize(request.caller, request.access);
  expect(() => confirmAccess(request, {})).toThrow("Access Denied");
});
