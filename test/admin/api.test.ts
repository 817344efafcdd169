/** The node runs in this process, so that the test can see the very routes that it mounts. */
import { afterAll, beforeAll, expect, spyOn, test } from "bun:test";
import { rm } from "node:fs/promises";
import * as api from "../../src/admin/api.ts";
import { parseCommandLine } from "../../src/cli/flags.ts";
import { SERVER_OPTIONS } from "../../src/cli/server-options.ts";
import { readSettings } from "../../src/cli/settings.ts";
import { createLog } from "../../src/common/log.ts";
import type { RunningNode } from "../../src/node/running-node.ts";
import { startNode } from "../../src/node/start.ts";
import { sha256 } from "../iam/sign.ts";
import { temporaryFolder } from "../support/process.ts";
import { AdminClient } from "./client.ts";

const ROOT = { accessKey: "test-root", secretKey: "test-root-password" };
const NOBODY = { accessKey: "nobody", secretKey: "nobodys-password" };
const DENY_ALL = { Version: "2012-10-17", Statement: [{ Effect: "Deny", Action: ["admin:*"] }] };
const orders = [];
let folder: string;
let node: RunningNode;
let endpoint: string;
let routes: readonly api.AdminRoute[];
let root: AdminClient;

beforeAll(async () => {
  folder = await temporaryFolder();
  const log = createLog("text", () => {});
  const variables = { BUNKER_ROOT_USER: ROOT.accessKey, BUNKER_ROOT_PASSWORD: ROOT.secretKey };
  const commandLine = parseCommandLine(["--address", "127.0.0.1:0", `${folder}/drive`], SERVER_OPTIONS);
  const { settings } = readSettings(commandLine, { variables, home: folder, cores: 1, memoryBytes: 0 }, log);
  const mount = spyOn(api, "mountAdminRoutes");
  node = await startNode(settings, log, { order: (one) => orders.push(one), restartObstacle() {}, onLogLine() {} });
  [[routes]] = mount.mock.calls;
  mount.mockRestore();
  endpoint = `http://127.0.0.1:${node.port}`;
  root = new AdminClient({ ...ROOT, endpoint });
  await root.json("PUT", "/add-user", { query: { accessKey: NOBODY.accessKey }, body: NOBODY, encrypt: true });
  await root.json("PUT", "/add-canned-policy", { query: { name: "deny" }, body: DENY_ALL });
  await root.json("POST", "/idp/builtin/policy/attach", {
    body: { policies: ["deny"], user: "nobody" },
    encrypt: true,
  });
});

afterAll(async () => {
  await node?.stop();
  await rm(folder, { recursive: true, force: true });
});

/** Every route is asked about root, with enough to get past the parsing of those that authorize for themselves. */
async function walk(keys, call = {}) {
  const client = new AdminClient({ ...keys, endpoint });
  const about = ROOT.accessKey;
  const query = {
    action: "stop",
    accessKey: about,
    user: about,
    users: about,
    userDN: about,
    userDNs: about,
    group: "any",
    status: "enabled",
  };
  const outcomes = {};
  for (const { method, path } of routes) {
    const body = { body: { targetUser: about }, encrypt: path !== "/update-group-members" };
    const sent = { query, ...(method !== "GET" && body), ...call };
    const { status, Code } = await client.refusal(method, path.replace(/:\w+|\*/g, "any"), sent);
    outcomes[`${method} ${path}`] = `${status} ${Code}`;
  }
  return outcomes;
}

const otherThan = (expected: string, outcomes) =>
  Object.entries(outcomes).filter(([, outcome]) => outcome !== expected);

test("no route is open to an unsigned or a badly signed request", async () => {
  expect(routes.length).toBeGreaterThan(40);
  expect(otherThan("403 AccessDenied", await walk(ROOT, { anonymous: true }))).toEqual([]);
  expect(otherThan("403 SignatureDoesNotMatch", await walk({ ...ROOT, secretKey: "a-wrong-one" }))).toEqual([]);
  expect(orders).toEqual([]);
});

test("a user who is denied every admin action can only look at their own account", async () => {
  expect(otherThan("403 AccessDenied", await walk(NOBODY))).toEqual([["GET /accountinfo", "200 undefined"]]);
  expect(orders).toEqual([]);
});

test("another version gets 426, and an operation that is lacking 501", async () => {
  const newer = await fetch(`${endpoint}/minio/admin/v4/info`);
  expect([newer.status, (await newer.json()).Code]).toEqual([426, "XMinioAdminVersionMismatch"]);
  expect(await root.refusal("GET", "/list-jobs")).toMatchObject({ status: 501, Code: "NotImplemented" });
});

test("a body is bounded, held to its signed hash, and must be encrypted where that is asked for", async () => {
  const send = (call) => root.refusal("PUT", "/set-config-kv", { body: "site region=mars-1", ...call });
  expect(await send({ body: Buffer.alloc(300_000) })).toMatchObject({ status: 400, Code: "EntityTooLarge" });
  const headers = { "x-amz-content-sha256": sha256("another body") };
  expect(await send({ encrypt: true, headers })).toMatchObject({ Code: "XAmzContentSHA256Mismatch" });
  expect(await send({})).toMatchObject({ status: 400, Code: "XMinioAdminConfigBadJSON" });
  expect(await root.text("GET", "/get-config-kv", { query: { key: "site" } })).toBe("site region=\n");
});
