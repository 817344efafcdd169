import { expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Bucket, beginUpload, clientOf, outcomeOf } from "../../support/contents.ts";
import { systemFile } from "../../support/drives.ts";
import { until } from "../../support/until.ts";
import { operate, untilRestarted } from "./support.ts";

test("settings take effect at once, and outlast a restart", async () => {
  await using t = await operate({ env: { MINIO_API_STALE_UPLOADS_CLEANUP_INTERVAL: "100ms" } });
  const parityOf = async (Key) => {
    await t.s3.putObject({ Bucket, Key, Body: "text" });
    return (await t.heal(`${Bucket}/${Key}`)).items.at(-1).parityBlocks;
  };
  const elsewhere = clientOf(t.server, { region: "mars-1" });
  expect(await parityOf("before")).toBe(2);
  await beginUpload(t.s3, "stale", []);

  expect(await t.set("storage_class standard=EC:1\nsite region=us-east-1\napi stale_uploads_expiry=1ms")).toBe(true);
  expect(await parityOf("after")).toBe(1);
  expect(await outcomeOf(elsewhere.listObjectsV2({ Bucket }))).toBe("400 AuthorizationHeaderMalformed");
  await until(async () => expect((await t.s3.listMultipartUploads({ Bucket })).Uploads).toBeUndefined());
  expect(await t.set("scanner speed=slow")).toBe(false);

  const { pid } = t.server;
  await t.admin.json("POST", "/service", { query: { action: "restart" } });
  await untilRestarted(t.server);
  expect([t.server.pid, t.server.process.running]).toEqual([pid, true]);
  expect(await parityOf("restarted")).toBe(1);
  expect(await t.get("scanner")).toStartWith("scanner speed=slow ");

  expect(await t.reset("storage_class\nsite region")).toBe(true);
  expect(await parityOf("reset")).toBe(2);
  expect(await outcomeOf(elsewhere.listObjectsV2({ Bucket }))).toBe("ok");
});

test("a change is checked as a whole, changes at once are all kept, and an export comes back", async () => {
  await using t = await operate({ env: { BUNKER_REGION: "us-east-1" } });
  const exported = () => t.admin.text("GET", "/config");
  const untouched = await exported();
  for (const [line, message] of [
    ["storage_class standard=EC:3", "at most EC:2 in pool 1"],
    ["storage_class standard=EC:1 rrs=EC:2", "rrs may be at most EC:1"],
    ["api stale_uploads_expiry=soon", 'must be a duration such as 90s, 1h30m or 7d, not "soon"'],
    ["audit_webhook:a batch_size=2", "audit_webhook:a needs a value for endpoint"],
    ["audit_webhook endpoint=http://user:word@127.0.0.1/", /without user or password\.$/],
    [`audit_file path=${t.server.root}/script.sh`, "ends in .log"],
    [`audit_file path=${t.server.root}/missing/audit.log`, "cannot be written to (ENOENT)"],
  ]) {
    await expect(t.set(`scanner speed=fast\n${line}`)).rejects.toThrow(message);
  }
  await expect(t.reset("audit_webhook:none")).rejects.toThrow("no target audit_webhook:none");
  await expect(t.importConfig("\n")).rejects.toThrow("is empty");
  expect(await exported()).toBe(untouched);

  const names = ["a", "b", "c", "d", "e"];
  await Promise.all(names.map((name) => t.set(`audit_webhook:${name} enable=off auth_token=Bearer hidden-${name}`)));
  const shown = await t.get("audit_webhook");
  for (const name of names) expect(shown).toContain(`audit_webhook:${name} enable=off`);
  expect(shown).not.toContain("hidden");

  await t.set("site region=mars-1");
  expect(await t.get("site")).toBe(
    "# region is set by BUNKER_REGION\n# MINIO_SITE_REGION=us-east-1\nsite region=mars-1\n",
  );
  expect((await t.admin.json("GET", "/info")).region).toBe("us-east-1");

  const full = await exported();
  expect(full).toContain('auth_token="Bearer hidden-c"');
  await t.importConfig(untouched);
  expect(await exported()).toBe(untouched);
  await t.importConfig(Buffer.from(`\ufeff${full.replaceAll("\n", " \r\n")}`, "utf16le"));
  expect(await exported()).toBe(full);

  const help = await t.admin.json("GET", "/help-config-kv", {
    query: { subSys: "audit_webhook", key: "endpoint", env: "" },
  });
  expect(help).toMatchObject({
    multipleTargets: true,
    keysHelp: [{ key: "MINIO_AUDIT_WEBHOOK_ENDPOINT", optional: false }],
  });
});

test("with a KMS key no secret is on the drives, and without it the server does not start", async () => {
  await using t = await operate({ drives: 1, env: { MINIO_KMS_SECRET_KEY: `one:${randomBytes(32).toBase64()}` } });
  await t.set("audit_webhook enable=off auth_token=the-hidden-token comment=a-plain-note");
  await t.server.restart();
  expect(await t.admin.text("GET", "/config")).toContain("the-hidden-token");
  await t.server.stop();
  const kept = ["index.db", "index.db-wal"]
    .map((name) => readFileSync(systemFile(t.server.drives[0], name), "latin1"))
    .join();
  expect([kept.includes("a-plain-note"), kept.includes("the-hidden-token")]).toEqual([true, false]);
  await expect(t.server.start({ env: { MINIO_KMS_SECRET_KEY: undefined } })).rejects.toThrow(
    "BUNKER_KMS_SECRET_KEY is not set",
  );
});

test("a restart that would fail is refused, and a stop ends the process", async () => {
  await using t = await operate({ drives: 1 });
  const file = join(t.server.root, "server.env");
  writeFileSync(file, "MINIO_AUDIT_WEBHOOK_BATCH_SIZE_one=5\n");
  await t.server.restart({ env: { MINIO_CONFIG_ENV_FILE: file } });
  expect(t.server.output()).not.toContain("unsupported setting");
  const order = (query) => t.admin.refusal("POST", "/service", { query });

  expect(await order({ action: "stop", "dry-run": true })).toEqual({ status: 200 });
  expect(await order({ action: "freeze" })).toMatchObject({ status: 501 });
  writeFileSync(file, "MINIO_AUDIT_WEBHOOK_BATCH_SIZE_one=many\n");
  expect((await order({ action: "restart" })).Message).toContain(
    "would not start again: MINIO_AUDIT_WEBHOOK_BATCH_SIZE_one must be",
  );

  using trace = await t.trace({ s3: true });
  expect(await order({ action: "stop" })).toEqual({ status: 200 });
  expect(await t.server.process.finish()).toBe(0);
  await trace.ended;
  expect(t.server.output()).not.toContain("outlasted the drain");
});
