import { beforeAll, beforeEach, describe, expect, test } from "bun:test";
import { ALL_USERS, DEPLOYMENT } from "../../../src/iam/ownership.ts";
import { refusal, useServer } from "../s3/harness.ts";
import { allow, Person, policyOf } from "./people.ts";

const t = useServer();
const DENIED = "403 AccessDenied";
const TENANT = { ...allow("s3:*", "*"), Condition: { Bool: { "bunker:IsOwner": true } } };

let root: Person;
let ann: Person;
let bob: Person;
let staff: Person;
/** Ann's, with ACLs on. */
let Bucket: string;

beforeAll(async () => {
  root = new Person(t.server);
  ann = await root.addUser("ann", TENANT);
  bob = await root.addUser("bob", TENANT);
  staff = await root.addUser("staff", allow("s3:*", "staff-*"));
});

beforeEach(async () => {
  Bucket = `ann-${t.bucket}`;
  await ann.s3.createBucket({ Bucket, ObjectOwnership: "ObjectWriter" });
});

const put = (who: Person, Key: string, input = {}) => who.s3.putObject({ Bucket, Key, Body: Key, ...input });
const reads = (who: Person, key = "") => who.tries("GET", `/${Bucket}/${key}`);
const anonymously = async (key = "", method = "GET") =>
  (await fetch(`${t.server.endpoint}/${Bucket}/${key}`, { method })).status;
const setPolicy = (...statements) =>
  ann.s3.putBucketPolicy({ Bucket, Policy: JSON.stringify(policyOf(...statements)) });
const forAll = (action = "s3:*") => ({ ...allow(action, Bucket, `${Bucket}/*`), Principal: "*" });
const block = (flags) => ann.s3.putPublicAccessBlock({ Bucket, PublicAccessBlockConfiguration: flags });
const setRule = (ObjectOwnership) =>
  ann.s3.putBucketOwnershipControls({ Bucket, OwnershipControls: { Rules: [{ ObjectOwnership }] } });
const grantsOf = ({ Grants }) => Grants.map(({ Grantee, Permission }) => `${Grantee.ID ?? Grantee.URI} ${Permission}`);

describe("a bucket without ACLs", () => {
  test("is the default, takes the habitual headers, and refuses to share", async () => {
    const bucket = { Bucket: t.bucket };
    const { OwnershipControls } = await t.s3.getBucketOwnershipControls(bucket);
    expect(OwnershipControls.Rules).toEqual([{ ObjectOwnership: "BucketOwnerEnforced" }]);
    for (const ACL of ["private", "Private", "bucket-owner-read", "bucket-owner-full-control"])
      await t.put("k", "", { ACL });
    expect(grantsOf(await t.s3.getObjectAcl(t.at("k")))).toEqual([`${DEPLOYMENT} FULL_CONTROL`]);

    const unsupported = "400 AccessControlListNotSupported";
    expect(await refusal(t.put("shared", "", { ACL: "public-read" }))).toBe(unsupported);
    expect(await refusal(t.put("shared", "", { GrantRead: "id=bob" }))).toBe(unsupported);
    expect(await refusal(t.s3.putObjectAcl({ ...t.at("k"), ACL: "public-read" }))).toBe(unsupported);
    expect(await refusal(t.s3.putBucketAcl({ ...bucket, ACL: "public-read" }))).toBe(unsupported);
    const creation = t.s3.createBucket({ Bucket: "shared", ACL: "public-read" });
    expect(await refusal(creation)).toBe("400 InvalidBucketAclWithObjectOwnership");
    expect(await t.keys()).toEqual(["k"]);
  });

  test("ignores the ACLs that it had, until they are turned on again", async () => {
    await put(ann, "open", { ACL: "public-read" });
    await ann.s3.putBucketAcl({ Bucket, GrantWrite: "id=bob" });
    await put(bob, "his");
    expect(await refusal(setRule("BucketOwnerEnforced"))).toBe("400 InvalidBucketAclWithObjectOwnership");
    await ann.s3.putBucketAcl({ Bucket, ACL: "private" });
    const state = async () => [await anonymously("open"), await reads(ann, "his"), await reads(bob, "his")];

    await setRule("BucketOwnerEnforced");
    expect(await state()).toEqual([403, "200", DENIED]);
    await ann.s3.deleteBucketOwnershipControls({ Bucket });
    expect(await state()).toEqual([200, DENIED, "200"]);
  });
});

describe("tenants", () => {
  test("see and use their own buckets only, and root all", async () => {
    await put(ann, "key");
    expect([await reads(ann, "key"), await reads(root, "key")]).toEqual(["200", "200"]);
    expect([await reads(bob, "key"), await reads(staff, "key")]).toEqual([DENIED, DENIED]);
    expect(await ann.tries("GET", `/${t.bucket}`)).toBe(DENIED);
    expect(await ann.tries("PUT", "/nowhere/key")).toBe("404 NoSuchBucket");
    expect(await bob.tries("PUT", `/${Bucket}`)).toBe("409 BucketAlreadyExists");
    expect(await ann.tries("PUT", `/${Bucket}`)).toBe("200");
    expect(await refusal(ann.s3.createBucket({ Bucket, ObjectLockEnabledForBucket: true }))).toBe(
      "409 BucketAlreadyOwnedByYou",
    );

    await setPolicy(forAll());
    expect(await bob.s3.listBuckets()).toMatchObject({ Owner: { ID: "bob" }, Buckets: [] });
    expect((await ann.s3.listBuckets()).Buckets.map(({ Name }) => Name)).toContain(Bucket);
  });

  test.each([
    ["tenant", TENANT],
    ["ordinary", allow("s3:*", "*")],
  ])("a %s user keeps nothing that they made once their policy is gone", async (name, statement) => {
    const user = await root.addUser(`was-${name}`, statement);
    Bucket = `made-by-${name}`;
    await user.s3.createBucket({ Bucket, ObjectOwnership: "ObjectWriter" });
    await put(user, "key", { ACL: "private" });

    await root.attach({ user: user.name }, [user.name], "builtin/policy/detach");

    for (const target of ["", "key", "?acl", "key?acl"]) expect(await reads(user, target)).toBe(DENIED);
  });

  test("get no more from owning than their policy says", async () => {
    const user = await root.addUser("dropper", { ...TENANT, Action: ["s3:CreateBucket", "s3:PutObject"] });
    Bucket = "drops";
    await user.s3.createBucket({ Bucket });
    await put(user, "key");
    expect(await reads(user, "key")).toBe(DENIED);
  });

  test("can replace a bucket policy that shuts them out", async () => {
    await setPolicy({ ...forAll(), Effect: "Deny" });
    expect(await reads(ann)).toBe(DENIED);
    await ann.s3.deleteBucketPolicy({ Bucket });
    expect(await reads(ann)).toBe("200");
  });

  test("own what they write to another's bucket, which its policy cannot give away", async () => {
    await setPolicy(forAll());
    await put(bob, "his");
    await put(bob, "readable", { ACL: "bucket-owner-read" });
    await put(staff, "hers");
    await bob.s3.createMultipartUpload({ Bucket, Key: "upload" });
    await setRule("BucketOwnerPreferred");
    await put(bob, "given", { ACL: "bucket-owner-full-control" });

    const { Contents } = await ann.s3.listObjects({ Bucket });
    expect(Contents.map(({ Key, Owner }) => `${Key} ${Owner.ID}`)).toEqual([
      "given ann",
      "hers ann",
      "his bob",
      "readable bob",
    ]);
    expect((await ann.s3.listMultipartUploads({ Bucket })).Uploads[0].Initiator.ID).toBe("bob");
    expect([await reads(ann, "his"), await anonymously("his"), await reads(ann, "readable")]).toEqual([
      DENIED,
      403,
      "200",
    ]);
    expect(await refusal(ann.s3.copyObject({ Bucket, Key: "copy", CopySource: `${Bucket}/his` }))).toBe(DENIED);
    expect(await ann.tries("DELETE", `/${Bucket}/his`)).toBe("204");
  });

  test("can insist on a bucket's owner", async () => {
    await put(ann, "key", { ExpectedBucketOwner: "ann" });
    expect(await refusal(put(ann, "key", { ExpectedBucketOwner: "bob" }))).toBe(DENIED);
    const copy = { Bucket, Key: "copy", CopySource: `${Bucket}/key`, ExpectedSourceBucketOwner: "111122223333" };
    expect(await refusal(ann.s3.copyObject(copy))).toBe(DENIED);
    await t.put("key", "", { ExpectedBucketOwner: "111122223333" });
  });
});

describe("grants", () => {
  test("of a bucket give listing and writing, and of an object reading", async () => {
    await put(ann, "closed");
    await put(ann, "open", { ACL: "public-read" });
    await put(ann, "signed", { ACL: "authenticated-read" });
    const statuses = () =>
      Promise.all(["", "closed", "open", "open?acl", "signed", "missing"].map((key) => anonymously(key)));
    expect(await statuses()).toEqual([403, 403, 200, 403, 403, 403]);
    expect(await reads(staff, "signed")).toBe("200");
    expect(await anonymously("new", "PUT")).toBe(403);

    await ann.s3.putBucketAcl({ Bucket, ACL: "public-read-write" });
    expect(await statuses()).toEqual([200, 403, 200, 403, 403, 404]);
    expect(await anonymously("new", "PUT")).toBe(200);
    expect([await anonymously("new"), await reads(ann, "new")]).toEqual([403, "200"]);
    expect(await bob.tries("PUT", `/${Bucket}/closed?acl`, { headers: { "x-amz-acl": "public-read" } })).toBe(DENIED);
    expect(await bob.tries("DELETE", `/${Bucket}/closed?versionId=null`)).toBe(DENIED);
  });

  test("need not be there for somebody who may list a key to learn that it is missing", async () => {
    await setPolicy({ ...forAll("s3:ListBucket"), Condition: { StringLike: { "s3:prefix": "open/*" } } });
    expect([await reads(bob, "open/key"), await reads(bob, "closed/key")]).toEqual(["404 NoSuchKey", DENIED]);
  });

  test("belong to one version, survive a round trip as XML, and are not copied", async () => {
    await ann.s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Enabled" } });
    const { VersionId } = await put(ann, "key");
    await put(ann, "key");
    const old = { Bucket, Key: "key", VersionId };
    await ann.s3.putObjectAcl({ ...old, GrantRead: 'id="bob"', GrantReadACP: `id=bob, uri="${ALL_USERS}"` });
    const { Owner, Grants } = await bob.s3.getObjectAcl(old);
    expect(grantsOf({ Grants })).toEqual([`${ALL_USERS} READ_ACP`, "bob READ", "bob READ_ACP"]);
    expect([await reads(bob, `key?versionId=${VersionId}`), await reads(bob, "key")]).toEqual(["200", DENIED]);

    await ann.s3.putObjectAcl({ Bucket, Key: "key", AccessControlPolicy: { Owner, Grants } });
    await ann.s3.copyObject({ Bucket, Key: "copy", CopySource: `${Bucket}/key` });
    expect([await reads(bob, "key"), await reads(bob, "copy")]).toEqual(["200", DENIED]);
  });

  test("yield to a Deny and to a session's policy", async () => {
    await put(ann, "key", { ACL: "public-read" });
    const session = await bob.assumeRole({ Policy: JSON.stringify(policyOf(allow("s3:*", "other/*"))) });
    expect([await reads(bob, "key"), await reads(session, "key")]).toEqual(["200", DENIED]);
    await setPolicy({ ...forAll("s3:GetObject"), Effect: "Deny" });
    expect(await anonymously("key")).toBe(403);
  });

  test("cannot be made by somebody who may only write", async () => {
    const writer = await root.addUser("writer", allow("s3:PutObject", "*"));
    await put(writer, "key", { ACL: "private" });
    expect(await refusal(put(writer, "key", { ACL: "public-read" }))).toBe(DENIED);
  });

  test("that make no sense are refused, and change nothing", async () => {
    const xml = (grantee: string, permission = "READ", owner = "ann") =>
      `<AccessControlPolicy><Owner><ID>${owner}</ID></Owner><AccessControlList><Grant><Grantee>${grantee}</Grantee>` +
      `<Permission>${permission}</Permission></Grant></AccessControlList></AccessControlPolicy>`;
    for (const [outcome, headers, body = ""] of [
      ["400 InvalidArgument", { "x-amz-acl": "Public-Read" }],
      ["400 InvalidArgument", { "x-amz-grant-read": "id=nobody" }],
      ["400 InvalidArgument", { "x-amz-grant-read": "id=staff" }],
      ["400 InvalidArgument", { "x-amz-grant-read": "id=bob, bob" }],
      ["400 InvalidArgument", { "x-amz-grant-read": "uri=everybody" }],
      ["400 MalformedACLError", { "x-amz-grant-read": Array(101).fill("id=bob").join() }],
      ["400 InvalidRequest", { "x-amz-acl": "private", "x-amz-grant-read": "id=bob" }],
      ["400 MissingSecurityHeader", {}],
      ["400 UnexpectedContent", { "x-amz-acl": "private" }, xml("<ID>bob</ID>")],
      ["400 MalformedACLError", {}, xml("<ID>bob</ID>", "ALL")],
      ["400 UnresolvableGrantByEmailAddress", {}, xml("<EmailAddress>bob@example.com</EmailAddress>")],
      [DENIED, {}, xml("<ID>bob</ID>", "READ", "bob")],
    ]) {
      expect(await ann.tries("PUT", `/${Bucket}?acl`, { headers, body })).toBe(outcome);
    }
    expect(grantsOf(await ann.s3.getBucketAcl({ Bucket }))).toEqual(["ann FULL_CONTROL"]);
  });
});

describe("a public access block", () => {
  test("refuses new public ACLs and policies", async () => {
    await put(ann, "key");
    await block({ BlockPublicAcls: true, BlockPublicPolicy: true });
    expect(await refusal(put(ann, "key", { ACL: "public-read" }))).toBe(DENIED);
    expect(await refusal(ann.s3.putObjectAcl({ Bucket, Key: "key", ACL: "authenticated-read" }))).toBe(DENIED);
    expect(await refusal(ann.s3.putBucketAcl({ Bucket, ACL: "public-read" }))).toBe(DENIED);
    expect(await refusal(setPolicy(forAll()))).toBe(DENIED);
    await setPolicy({ ...forAll(), Principal: { AWS: "bob" } });
    expect((await ann.s3.getBucketPolicyStatus({ Bucket })).PolicyStatus.IsPublic).toBe(false);
  });

  test("suspends those that exist", async () => {
    await put(ann, "by-acl", { ACL: "public-read" });
    await setPolicy(forAll("s3:ListBucket"));
    expect((await ann.s3.getBucketPolicyStatus({ Bucket })).PolicyStatus.IsPublic).toBe(true);
    const state = async () => [await anonymously("by-acl"), await anonymously(), await reads(bob)];

    await block({ IgnorePublicAcls: true });
    expect(await state()).toEqual([403, 200, "200"]);
    await block({ RestrictPublicBuckets: true });
    expect(await state()).toEqual([200, 403, DENIED]);
    await ann.s3.deletePublicAccessBlock({ Bucket });
    expect(await state()).toEqual([200, 200, "200"]);
    expect(await refusal(ann.s3.getPublicAccessBlock({ Bucket }))).toBe("404 NoSuchPublicAccessBlockConfiguration");
  });
});
