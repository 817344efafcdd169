import { afterAll, beforeAll, expect, test } from "bun:test";
import { startWebhook } from "../../e2e/admin/support.ts";
import { allow, Person, policyOf } from "../../e2e/iam/people.ts";
import { s3Tier } from "../../e2e/tiering/support.ts";
import { startServer, type TestServer } from "../../support/server.ts";
import { until } from "../../support/until.ts";
import { useConsole } from "./browser.ts";

const hook = startWebhook();
const shared = useConsole({ env: { MINIO_NOTIFY_WEBHOOK_ENABLE: "on", MINIO_NOTIFY_WEBHOOK_ENDPOINT: hook.url } });
let remote: TestServer;
let there: Person["s3"];

beforeAll(async () => {
  remote = await startServer({ drives: 1, env: { BUNKER_DEFAULT_BUCKETS: "copy" } });
  there = new Person(remote).s3;
});
afterAll(() => Promise.all([hook[Symbol.asyncDispose](), remote?.dispose()]));

async function settingsOf(bucket: string) {
  await shared.root.s3.createBucket({ Bucket: bucket });
  const tab = await shared.open();
  await tab.go("settings", { bucket });
  return tab;
}

test("a policy's mistake is pointed at, and the policy then reaches a user through a group", async () => {
  await using tab = await shared.open();
  await tab.link("Policies").click();
  await tab.click("New policy");
  const editor = tab.page.getByLabel("Policy", { exact: true });
  const good = (await editor.inputValue()).replaceAll("BUCKET", "*").replace("s3:ListBucket", "s3:ListAllMyBuckets");
  await editor.fill(good.replace("s3:GetObject", "s3:GetObjet"));
  await tab.click("Go to line 8");
  expect(await editor.evaluate((area) => area.value.slice(area.selectionStart, area.selectionEnd))).toBe(
    '"s3:GetObjet"',
  );
  expect(await tab.page.locator(".wrong").textContent()).toContain("s3:GetObjet");
  await tab.fill({ Name: "readonly", Policy: good });
  await tab.sees("The policy is valid.");
  await tab.click("Save");
  await tab.sees("There is already a policy named readonly.");
  await tab.fill({ Name: "viewing" });
  await tab.click("Save");
  await tab.link("viewing").waitFor();

  await tab.link("Groups").click();
  await tab.click("New group");
  await tab.submit("Save", { Name: "staff", viewing: true });
  await tab.link("Users").click();
  await tab.click("New user");
  await tab.submit("Save", { Name: "<b>ann", "Secret key": "ann's secret", staff: true });
  const ann = new Person(shared.server, { accessKey: "<b>ann", secretKey: "ann's secret" });
  expect(await ann.tries("GET", "/")).toBe("200");
  await tab.click("New user");
  await tab.fill({ Name: "<b>ann", "Secret key": "another secret" });
  await tab.click("Save");
  await tab.sees("There is already a user named <b>ann.");
  await tab.page.keyboard.press("Escape");
  expect(await tab.page.locator(":focus").textContent()).toBe("New user");

  await tab.link("Groups").click();
  await tab.click("Edit staff");
  await tab.submit("Save", { Enabled: false });
  expect(await ann.tries("GET", "/")).toBe("403 AccessDenied");
  await tab.click("Delete staff");
  await tab.submit("Delete");
  await tab.sees("No groups yet");
  await tab.link("Users").click();
  await tab.click("Edit <b>ann");
  await tab.submit("Save", { viewing: true });
  expect(await ann.tries("GET", "/")).toBe("200");
  await tab.click("Delete <b>ann");
  await tab.submit("Delete");
  expect(await ann.tries("GET", "/")).toBe("403 InvalidAccessKeyId");
  await tab.link("Policies").click();
  await tab.click("Delete viewing");
  await tab.submit("Delete");
  await tab.link("viewing").waitFor({ state: "detached" });
});

test("people make, narrow and withdraw their own keys, and change their secret", async () => {
  const bob = await shared.root.addUser("bob");
  await shared.root.attach({ user: "bob" }, ["readwrite"]);
  await using tab = await shared.open(bob.keys);
  await tab.link("Access keys").click();
  await tab.click("New key");
  await tab.fill({ Name: "laptop" });
  await tab.click("Create");
  const [accessKey, secretKey] = await Promise.all(
    ["Access key", "Secret key"].map((label) => tab.dialog.getByLabel(label, { exact: true }).inputValue()),
  );
  const key = new Person(shared.server, { accessKey, secretKey });
  await tab.submit("Close");
  expect(await key.tries("GET", "/")).toBe("200");

  for (const [fields, outcome] of [
    [{ "Allow it less than its owner": true, Policy: "{}" }, "403 AccessDenied"],
    [{ Policy: '{"Version":"","Statement":[]}' }, "403 AccessDenied"],
    [{ Expires: "2099-01-01T00:00" }, "403 AccessDenied"],
    [{ "Allow it less than its owner": false }, "200"],
    [{ Enabled: false }, "403 InvalidAccessKeyId"],
  ]) {
    await tab.click(`Edit ${accessKey}`);
    const listed = tab.page.waitForResponse(/list-service-accounts/);
    await tab.submit("Save", fields);
    await listed;
    expect(await key.tries("GET", "/")).toBe(outcome);
  }
  await tab.sees("2099");
  await tab.click(`Delete ${accessKey}`);
  await tab.submit("Delete");
  await tab.sees("No access keys yet");

  await tab.click("Change your secret key");
  await tab.submit("Change", { "New secret key": "bob's new secret", "Once more": "bob's new secret" });
  await tab.signIn({ "Access key": "bob", "Secret key": "bob's new secret" });
});

test("a bucket's access, quota and events take effect, and it is deleted only when empty", async () => {
  const { root, server } = shared;
  await using tab = await settingsOf("site");
  await tab.click("Add a rule", tab.region("Events"));
  await tab.submit("Save", { Target: "arn:minio:sqs::_:webhook", Suffix: ".txt" });
  for (const Key of ["a.jpg", "a.txt"]) await root.s3.putObject({ Bucket: "site", Key, Body: "text" });
  await until(() => expect(hook.entries).toMatchObject([{ Key: "site/a.txt" }]));

  for (const [start, label, status] of [
    ["Anybody downloads", /^Public$/, 200],
    ["No policy", /^No policy$/, 403],
  ]) {
    await tab.click("Edit", tab.region("Access"));
    await tab.click(start);
    await tab.submit("Save");
    await tab.sees(label, tab.region("Access"));
    expect((await fetch(`${server.endpoint}/site/a.txt`)).status).toBe(status);
  }
  await tab.click("Edit", tab.region("Quota"));
  await tab.submit("Save", { Limit: "1.5" });
  await tab.sees("1.5 GiB");
  expect((await root.admin.json("GET", "/get-bucket-quota", { query: { bucket: "site" } })).size).toBe(1.5 * 2 ** 30);

  await tab.click("Delete bucket");
  await tab.click("Delete", tab.dialog);
  await tab.sees("not empty", tab.dialog);
  for (const Key of ["a.jpg", "a.txt"]) await root.s3.deleteObject({ Bucket: "site", Key });
  await tab.submit("Delete");
  await tab.sees("No buckets yet");
});

test("a form does not undo what somebody else has changed since it was filled", async () => {
  const { root } = shared;
  const object = { Bucket: "shared", Key: "file" };
  await using tab = await settingsOf("shared");
  const isRefused = async () => {
    await tab.click("Save");
    await tab.sees("Somebody has changed");
  };
  await tab.click("Edit", tab.region("Access"));
  const denial = { Effect: "Deny", Principal: "*", Action: "s3:DeleteObject", Resource: "arn:aws:s3:::shared/*" };
  await root.s3.putBucketPolicy({ Bucket: "shared", Policy: JSON.stringify(policyOf(denial)) });
  await tab.click("Anybody downloads");
  await isRefused();
  expect((await root.s3.getBucketPolicy({ Bucket: "shared" })).Policy).toContain("Deny");

  await root.s3.putObject({ ...object, Body: "text" });
  await tab.go("objects", { bucket: "shared", key: "file" });
  await tab.click("Edit tags");
  await root.s3.putObjectTagging({ ...object, Tagging: { TagSet: [{ Key: "keep", Value: "always" }] } });
  await isRefused();
  await tab.sees("keep: always");

  const carol = await root.addUser("carol");
  await root.putPolicy("common", allow("s3:GetObject", "shared/*"));
  await tab.go("policy", { name: "common" });
  await tab.button("Save").waitFor();
  await root.putPolicy("common", allow("s3:GetObject", "shared/file"));
  await isRefused();

  await tab.go("users");
  await tab.click("Edit carol");
  await root.admin.json("PUT", "/set-user-status", { query: { accessKey: carol.name, status: "disabled" } });
  await tab.submit("Save", { "New secret key": "carol's secret" });
  expect((await root.admin.json("GET", "/user-info", { query: { accessKey: carol.name } })).status).toBe("disabled");
  await tab.click("Edit carol");
  await root.admin.json("DELETE", "/remove-user", { query: { accessKey: carol.name } });
  await tab.fill({ "New secret key": "carol's secret" });
  await tab.click("Save");
  await tab.sees("There is no longer a user named carol.");
});

test("editing a lifecycle rule keeps what the form does not show, and other people's changes", async () => {
  const { s3 } = shared.root;
  const Bucket = "aging";
  await using tab = await settingsOf(Bucket);
  await tab.click("Add a rule", tab.region("Lifecycle"));
  await tab.submit("Save", { Name: "logs", Prefix: "logs/", "Delete objects after": "30" });
  const stored = async () => (await s3.getBucketLifecycleConfiguration({ Bucket })).Rules;
  const logs = { ID: "logs", Status: "Enabled", Filter: { Prefix: "logs/" }, Expiration: { Days: 30 } };
  expect(await stored()).toEqual([logs]);

  const Tags = [
    { Key: "a", Value: "1" },
    { Key: "b", Value: "" },
  ];
  const dated = {
    ID: "dated",
    Status: "Enabled",
    Filter: { And: { Prefix: "a\nb", Tags, ObjectSizeLessThan: 99 } },
    Expiration: { Date: new Date("2099-01-01") },
  };
  const tagged = { ID: "tagged", Status: "Enabled", Filter: { Tag: Tags[0] }, Expiration: { Days: 1 } };
  const store = (...Rules) => s3.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules } });
  await store(dated, tagged);
  await tab.page.reload();
  await tab.click("Edit dated");
  await tab.sees("Only under 99 B", tab.dialog);
  await store(dated, tagged, logs);
  await tab.submit("Save", { "Older versions to keep": "3", Enabled: false });
  await tab.click("Edit tagged");
  await tab.submit("Save", { Prefix: "t/" });
  expect(await stored()).toEqual([
    { ...dated, Status: "Disabled", NoncurrentVersionExpiration: { NewerNoncurrentVersions: 3 } },
    { ...tagged, Filter: { And: { Prefix: "t/", Tags: [Tags[0]] } } },
    logs,
  ]);

  await tab.click("Edit logs");
  await store({ ...logs, Expiration: { Days: 300 } });
  await tab.click("Save");
  await tab.sees("Somebody has changed this rule meanwhile");
  await tab.click("Cancel");
  await tab.sees("after 300 days");
  await tab.click("Delete logs");
  await tab.submit("Delete");
  await expect(stored()).rejects.toThrow("does not exist");
});

test("a rule moves objects to a tier, and keeps its later steps", async () => {
  const { s3, admin } = shared.root;
  const Bucket = "cooling";
  for (const name of ["WARM", "COLD"]) {
    await there.createBucket({ Bucket: name.toLowerCase() });
    await admin.text("PUT", "/tier", { body: s3Tier(name, remote, name.toLowerCase()), encrypt: true });
  }
  await using tab = await settingsOf(Bucket);
  await tab.click("Add a rule", tab.region("Lifecycle"));
  await tab.dialog.locator("option[value=COLD]").waitFor({ state: "attached" });
  await tab.submit("Save", { Name: "move", "Move objects after": "0", "Tier for objects": "WARM" });
  const [rule] = (await s3.getBucketLifecycleConfiguration({ Bucket })).Rules;
  expect(rule.Transitions).toEqual([{ Days: 0, StorageClass: "WARM" }]);

  const later = { Days: 90, StorageClass: "COLD" };
  const minimum = { TransitionDefaultMinimumObjectSize: "all_storage_classes_128K" };
  const Rules = [{ ...rule, Transitions: [...rule.Transitions, later] }];
  await s3.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules }, ...minimum });
  await tab.page.reload();
  await tab.click("Edit move");
  await tab.sees("Transition storage class: COLD", tab.dialog);
  await tab.submit("Save", { "Move objects after": "7" });
  const Transitions = [{ Days: 7, StorageClass: "WARM" }, later];
  expect(await s3.getBucketLifecycleConfiguration({ Bucket })).toMatchObject({ ...minimum, Rules: [{ Transitions }] });
});

test("replication is set up, shows its progress, and leaves no target behind", async () => {
  await there.putBucketVersioning({ Bucket: "copy", VersioningConfiguration: { Status: "Enabled" } });
  await using tab = await settingsOf("original");
  await shared.root.s3.putObject({ Bucket: "original", Key: "earlier", Body: "text" });
  await tab.click("Enable", tab.region("Versioning"));
  await tab.submit("Enable");
  await tab.click("Add a rule", tab.region("Replication"));
  await tab.fill({
    Name: "all",
    Address: remote.endpoint,
    "Bucket there": "copy",
    "Access key": remote.accessKey,
    "Secret key": "wrong",
  });
  await tab.click("Save");
  await tab.dialog.getByRole("alert").waitFor();
  await tab.submit("Save", { "Secret key": remote.secretKey });
  await shared.root.s3.putObject({ Bucket: "original", Key: "later", Body: "text" });
  await until(async () => expect((await there.listObjectsV2({ Bucket: "copy" })).KeyCount).toBe(2));
  await tab.sees(`127.0.0.1:${remote.port}/copy`);
  await tab.sees("2 changes sent");

  await tab.click("Edit all");
  await tab.submit("Save", { Prefix: "some/" });
  const { ReplicationConfiguration } = await shared.root.s3.getBucketReplication({ Bucket: "original" });
  expect(ReplicationConfiguration.Rules).toMatchObject([
    { Filter: { Prefix: "some/" }, DeleteMarkerReplication: { Status: "Enabled" } },
  ]);
  await tab.sees("some/");
  await tab.click("Delete all");
  await tab.submit("Delete");
  expect(await shared.root.admin.json("GET", "/list-remote-targets", { query: { bucket: "original" } })).toEqual([]);
});
