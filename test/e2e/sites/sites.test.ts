/** Three real sites, each with its own root credentials and KMS key. The tests build on each other. */
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { unzipSync, zipSync } from "fflate";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { Envelope, PEER_PATH } from "../../../src/services/sites/protocol.ts";
import { until } from "../../support/until.ts";
import { allow, arn, Person, policyOf } from "../iam/people.ts";
import { cut, Gate, type Site, startSite } from "./support.ts";

let [a, b, c]: Site[] = [];

const { publicKey, privateKey } = await generateKeyPair("ES256");
const provider = Bun.serve({
  hostname: "127.0.0.1",
  port: 0,
  fetch: async (_, { url }) =>
    Response.json({ issuer: url.origin, jwks_uri: url.href, keys: [await exportJWK(publicKey)] }),
});

beforeAll(async () => {
  const env = { MINIO_IDENTITY_OPENID_CONFIG_URL: provider.url.href, MINIO_IDENTITY_OPENID_CLIENT_ID: "sites" };
  [a, b, c] = await Promise.all([
    startSite("a", 0, env),
    startSite("b", 6 * 60_000, env),
    startSite("c", -6 * 60_000, env),
  ]);
});
afterAll(() => provider.stop(true));
afterAll(() => Promise.all([a, b, c].map((site) => site?.dispose())));

const inSync = () => until(async () => expect(await a.differences()).toEqual([]));
const answers = (person: Person, site: Site, target: string, expected: string) =>
  until(async () => expect(await person.on(site.server).tries("GET", target)).toBe(expected));
const tag = (site: Site, Bucket: string, Value: string) =>
  site.s3.putBucketTagging({ Bucket, Tagging: { TagSet: [{ Key: "by", Value }] } });
const tagOf = async (site: Site, Bucket: string) => (await site.s3.getBucketTagging({ Bucket })).TagSet[0].Value;
const publicPolicy = (Bucket: string) => ({
  Bucket,
  Policy: JSON.stringify(policyOf({ Effect: "Allow", Principal: "*", Action: "s3:ListBucket", Resource: arn(Bucket) })),
});

describe("linking", () => {
  test("refuses what cannot work, and changes nothing", async () => {
    using other = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Response("ok") });
    const closed = new Gate(() => 0);
    closed.close();
    for (const [sites, cause] of [
      [[a], "From 2 to 32 sites"],
      [[b, c], "must be one of those"],
      [[a, { ...a.candidate, name: "again" }], "are the same deployment"],
      [[a, { ...b.candidate, name: "A" }], "Two sites are named"],
      [[a, { ...b.candidate, secretKey: "not-the-password" }], "SignatureDoesNotMatch"],
      [[a, { ...b.candidate, endpoints: `${b.gate.endpoint}/path` }], "with nothing else"],
      [[a, { ...b.candidate, endpoints: other.url.origin }], "is not a Bunker deployment"],
      [[a, { ...b.candidate, endpoints: closed.endpoint }], "cannot be reached"],
      [[a, null], "A site's name"],
    ]) {
      await expect(a.add(sites)).rejects.toThrow(cause);
    }
    await expect(a.add([a, b], { replicateILMExpiry: true })).rejects.toThrow("NotImplemented");
    await expect(a.remove({ all: true })).rejects.toThrow("not linked");

    for (const site of [a, b]) await site.s3.createBucket({ Bucket: "early" });
    await expect(a.add([a, b])).rejects.toThrow("each have their own bucket");
    await b.s3.deleteBucket({ Bucket: "early" });
    expect([await a.members(), await b.members(), await a.status()]).toEqual([[], [], { Enabled: false }]);
  });

  test("shares what each site had, with no secret in the clear", async () => {
    await a.s3.putObject({ Bucket: "early", Key: "old", Body: "from before the link" });
    const ann = await a.addUser("ann", allow("s3:*", "*"));
    const key = await ann.addKey();
    const rootsKey = await a.addKey();
    const bob = await b.addUser("bob", allow("s3:*", "*"));
    b.gate.transcript = "";
    expect(await a.add([a, b])).toEqual({ success: true, status: expect.stringContaining("successfully") });
    await inSync();

    for (const [person, site] of [
      [ann, b],
      [key, b],
      [bob, a],
    ]) {
      await answers(person, site, "/early", "200");
    }
    await answers(rootsKey, b, "/early", "403 InvalidAccessKeyId");
    for (const site of [a, b]) expect((await site.s3.getBucketVersioning({ Bucket: "early" })).Status).toBe("Enabled");
    const said = b.gate.transcript + a.server.output() + b.server.output();
    b.gate.transcript = undefined;
    expect(said).toContain("/take");
    for (const { keys } of [ann, key, bob, b]) expect(said).not.toContain(keys.secretKey);
  });

  test("takes a third site later, if all are named", async () => {
    await expect(c.add([c, a])).rejects.toThrow("is linked already");
    expect((await c.add([c, a, b])).success).toBe(true);
    await inSync();
    expect((await b.members()).map(({ name, deploymentID }) => [name, deploymentID])).toEqual(
      [a, b, c].map(({ label, id }) => [label, id]),
    );
    expect(await c.users()).toEqual(["ann", "bob"]);
  });

  test("keeps the calls between sites from everybody else", async () => {
    const ann = new Person(a.server, { accessKey: "ann", secretKey: "ann-secret" });
    for (const [person, call] of [
      [a, "take"],
      [ann, "inventory"],
      [ann, "join"],
    ]) {
      expect(await person.admin.refusal("POST", `${PEER_PATH}/${call}`)).toMatchObject({ Code: "AccessDenied" });
    }
    expect((await a.admin.refusal("POST", `${PEER_PATH}/join`, { body: "{}" })).Message).toContain("not sealed");

    const invitation = { id: "link", roster: { [b.id]: { name: "b", endpoint: "nowhere", added: 1, stamp: 1 } } };
    const body = new Envelope(a.keys.secretKey, "join").seal(invitation);
    expect((await a.admin.refusal("POST", `${PEER_PATH}/join`, { body })).Message).toContain("malformed");
  });

  test("lets nobody export, import or imitate a site's key", async () => {
    const files = unzipSync(await a.admin.bytes("GET", "/export-iam"));
    expect(Buffer.from(files["iam-assets/svcaccts.json"]).toString()).not.toContain("site-replicator");

    const [own, other] = [a, b].map(({ id }) => `site-replicator-${id}`);
    const key = { parent: a.name, accessKey: other, secretKey: "an-earlier-secret", status: "on" };
    const body = zipSync({ "iam-assets/svcaccts.json": Buffer.from(JSON.stringify({ [other]: key })) });
    expect((await a.admin.json("PUT", "/import-iam-v2", { body })).failed.serviceAccounts).toMatchObject([
      { name: other },
    ]);
    const ann = new Person(a.server, { accessKey: "ann", secretKey: "ann-secret" });
    await expect(ann.addKey({ accessKey: own, secretKey: "anns-own-secret" })).rejects.toThrow("for a linked site");
    await expect(a.addUser(own)).rejects.toThrow("for a linked site");
  });
});

describe("while linked", () => {
  test("buckets and their settings spread, but for the local ones", async () => {
    const Bucket = "settings";
    await b.s3.createBucket({ Bucket, ObjectLockEnabledForBucket: true });
    const Rule = { DefaultRetention: { Mode: "GOVERNANCE", Days: 2 } };
    await b.s3.putObjectLockConfiguration({ Bucket, ObjectLockConfiguration: { ObjectLockEnabled: "Enabled", Rule } });
    await b.s3.putBucketPolicy(publicPolicy(Bucket));
    await b.admin.json("PUT", "/set-bucket-quota", { query: { bucket: Bucket }, body: { size: 1e9 } });
    const Rules = [{ Status: "Enabled", Filter: {}, Expiration: { Days: 9 } }];
    await b.s3.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules } });
    await tag(b, Bucket, "fast clock");
    await inSync();
    await tag(c, Bucket, "slow clock");
    await inSync();

    expect(await tagOf(b, Bucket)).toBe("slow clock");
    expect((await c.s3.getObjectLockConfiguration({ Bucket })).ObjectLockConfiguration.Rule).toEqual(Rule);
    expect((await fetch(`${c.server.endpoint}/${Bucket}`)).status).toBe(200);
    expect((await c.admin.json("GET", "/get-bucket-quota", { query: { bucket: Bucket } })).size).toBe(1e9);
    expect(await c.tries("GET", `/${Bucket}?lifecycle`)).toBe("404 NoSuchLifecycleConfiguration");
    const { BucketStats } = await a.status({ buckets: false, entity: "bucket", entityvalue: Bucket });
    expect(BucketStats[Bucket][c.id]).toMatchObject({ HasTagsSet: true, TagMismatch: false, HasSSECfgSet: false });

    const suspend = { Bucket: "early", VersioningConfiguration: { Status: "Suspended" } };
    await expect(c.s3.putBucketVersioning(suspend)).rejects.toThrow("while sites are linked");
    await a.s3.deleteBucket({ Bucket });
    await answers(c, c, `/${Bucket}`, "404 NoSuchBucket");
  });

  test("sessions work at every site, and end with their user", async () => {
    const eve = await c.addUser("eve", allow("s3:*", "*"));
    const session = await eve.assumeRole();
    for (const site of [a, b]) await answers(session, site, "/early", "200");
    await b.removeUser("eve");
    for (const site of [a, c])
      for (const who of [eve, session]) await answers(who, site, "/", "403 InvalidAccessKeyId");
  });

  test("an OpenID sign-in and its keys work at every site, until they are ended at any", async () => {
    const WebIdentityToken = await new SignJWT({ sub: "olga", aud: "sites", iss: provider.url.origin, policy: "ann" })
      .setProtectedHeader({ alg: "ES256" })
      .setExpirationTime("1h")
      .sign(privateKey);
    const role = { RoleArn: "arn:aws:iam::0:role/any", RoleSessionName: "test" };
    const session = a.withSession((await a.sts.assumeRoleWithWebIdentity({ ...role, WebIdentityToken })).Credentials);
    await answers(session, b, "/early", "200");
    const key = await session.on(b.server).addKey();
    for (const who of [session, key]) {
      await answers(who, c, "/early", "200");
      await c.admin.json("DELETE", "/delete-service-account", { query: { accessKey: who.name } });
      await answers(who, a, "/early", "403 InvalidAccessKeyId");
    }
  });

  test("two sites that cannot reach each other agree through the third", async () => {
    using _ = cut(a, c);
    await answers(await a.addUser("relayed", allow("s3:*", "*")), c, "/early", "200");
  });

  test("changes on both sides of a cut are merged", async () => {
    for (const Bucket of ["both", "reborn", "doomed"]) await a.s3.createBucket({ Bucket });
    await a.s3.putBucketPolicy(publicPolicy("reborn"));
    await inSync();
    {
      using _ = cut(c, a, b);
      await tag(a, "both", "a");
      await c.s3.putBucketPolicy(publicPolicy("both"));
      await a.s3.deleteBucket({ Bucket: "reborn" });
      await a.s3.createBucket({ Bucket: "reborn" });
      await a.s3.deleteBucket({ Bucket: "doomed" });
      await tag(c, "doomed", "too late");
      await c.s3.createBucket({ Bucket: "twin", ObjectLockEnabledForBucket: true });
      await b.s3.createBucket({ Bucket: "twin" });
      await tag(b, "twin", "b");
      await c.removeUser("bob");
      await b.attach({ user: "bob" }, ["consoleAdmin"]);
      expect(await a.differences()).toContain("both");
    }
    await inSync();
    for (const site of [a, c]) {
      expect([await tagOf(site, "both"), await tagOf(site, "twin")]).toEqual(["a", "b"]);
      expect(await site.tries("GET", "/both?policy")).toBe("200");
      expect(await site.tries("GET", "/reborn?policy")).toBe("404 NoSuchBucketPolicy");
      expect(await site.tries("GET", "/doomed")).toBe("404 NoSuchBucket");
      expect(await site.tries("GET", "/twin?object-lock")).toBe("200");
      expect(await site.users()).not.toContain("bob");
    }
  });

  test("a change that its site never passed on is found after kill -9", async () => {
    const names = Array.from({ length: 12 }, (_, number) => `crowd${number}`);
    {
      using _ = cut(a, b, c);
      await a.removeUser("relayed");
      const added = names.map((name) => a.addUser(name));
      await Promise.race(added);
      await a.server.stop("SIGKILL");
      await Promise.allSettled(added);
    }
    await b.s3.createBucket({ Bucket: "while-down" });
    await a.server.start();
    await inSync();
    expect(await c.users()).toEqual(await a.users());
    expect(await c.users()).not.toContain("relayed");
    expect(await a.tries("GET", "/while-down")).toBe("200");
  });
});

describe("changing the link", () => {
  test("an endpoint is tried before it is taken", async () => {
    for (const [site, wrong] of [
      [b, c],
      [a, b],
    ]) {
      await expect(a.edit({ deploymentID: site.id, endpoint: wrong.gate.endpoint })).rejects.toThrow("does not lead");
    }
    await expect(a.edit({ deploymentID: "unknown" })).rejects.toThrow("No linked site");
    await expect(a.edit({ deploymentID: b.id, sync: "enable" })).rejects.toThrow("NotImplemented");
    const defaultbandwidth = { set: true, bandwidthLimitPerBucket: 1e8 };
    await a.edit({ deploymentID: a.id, endpoint: a.server.endpoint, defaultbandwidth });
    expect((await c.members())[0]).toMatchObject({ endpoint: a.server.endpoint, defaultbandwidth });
    await a.edit({ deploymentID: a.id, endpoint: a.gate.endpoint });
  });

  test("a site that was removed while cut off is heard no more, and can come back", async () => {
    await expect(a.remove({ sites: ["nobody"] })).rejects.toThrow("No linked site");
    {
      using _ = cut(c, a, b);
      expect((await a.remove({ sites: ["c"] })).errorDetail).toContain("cannot be reached");
    }
    expect((await b.members()).map(({ name }) => name)).toEqual(["a", "b"]);
    await c.addUser("outsider");
    await a.removeUser("ann");
    await c.server.process.waitFor(/site .{1,3}b.{1,3} answered InvalidAccessKeyId/);
    expect(await b.users()).not.toContain("outsider");

    await c.remove({ all: true });
    expect((await a.add([a, b, c])).success).toBe(true);
    await inSync();
    expect(await c.users()).not.toContain("ann");
    expect(await b.users()).toContain("outsider");
  });

  test("removing all leaves the data, and no key", async () => {
    expect((await b.remove({ all: true })).errorDetail).toBeUndefined();
    for (const site of [a, b, c]) {
      expect(await site.members()).toEqual([]);
      expect(await site.admin.text("GET", "/list-service-accounts")).not.toContain("site-replicator");
      await site.s3.putBucketVersioning({ Bucket: "early", VersioningConfiguration: { Status: "Suspended" } });
      expect(site.server.output()).not.toContain("failed");
    }
  });
});
