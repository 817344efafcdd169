import { writeFileSync } from "node:fs";
import { KEY_BYTES, ZERO_NONCE } from "../admin/inspect-envelope.ts";
import type { LockEntry } from "../admin/locks.ts";
import type { ServiceAction } from "../admin/service.ts";
import { aesGcm, openFragments } from "../codec/fragments.ts";
import { errorMessage, SetupError } from "../common/errors.ts";
import { type AdminCommands, done, type Invocation, type Outcome, splitTarget, table } from "./admin-command.ts";
import { parseGiven } from "./environment.ts";
import { size } from "./format.ts";
import { parseBytes } from "./values.ts";

const LOCKS_SHOWN = 100;
const QUOTA = { help: "A size.", parse: (text: string): number => (text === "none" ? 0 : parseBytes(text)) };

async function changeConfig({ api, args }: Invocation, method: string, path: string): Promise<Outcome> {
  const { response } = await api.send(method, path, { body: args.join(" "), encrypt: true });
  const needsRestart = !response.headers.has("x-minio-config-applied");
  return done(needsRestart ? "Stored. It takes effect after bunker admin restart." : "Stored and in effect.", {
    needsRestart,
  });
}

async function quota({ api, args: [bucket, given] }: Invocation): Promise<Outcome> {
  if (given !== undefined) {
    const body = { size: parseGiven(QUOTA, { text: given, source: "SIZE" }), quotatype: "hard" };
    await api.send("PUT", "/set-bucket-quota", { query: { bucket }, body });
  }
  const { size: bytes } = await api.json<{ size: number }>("GET", "/get-bucket-quota", { query: { bucket } });
  return done(`${bucket} has ${bytes === 0 ? "no quota" : `a quota of ${size(bytes)}`}.`, { bucket, bytes });
}

async function order({ api }: Invocation, action: ServiceAction): Promise<Outcome> {
  const value = await api.json<{ results: { host: string; err?: string }[] }>("POST", "/service", {
    query: { action },
  });
  const rows = value.results.map(({ host, err }) => [host, err ?? (action === "stop" ? "stopping" : "restarting")]);
  return { text: table(["NODE", "STATE"], rows), value, exitCode: value.results.some(({ err }) => err) ? 1 : 0 };
}

async function listLocks({ api }: Invocation): Promise<Outcome> {
  const value = await api.json<LockEntry[]>("GET", "/top/locks", { query: { count: LOCKS_SHOWN, stale: "true" } });
  const rows = value.map((lock) => [
    `${(lock.elapsed / 1e9).toFixed(1)} s`,
    lock.type,
    lock.owner,
    `${lock.serverlist.length}`,
    lock.resource,
  ]);
  return { text: table(["HELD", "TYPE", "OWNER", "VOTES", "KEY"], rows), value };
}

async function inspect({ api, args: [target = "", path = ""] }: Invocation): Promise<Outcome> {
  const { bucket: volume, rest: file } = splitTarget(target);
  const { bytes } = await api.send("GET", "/inspect-data", { query: { volume, file } });
  const zip = openFragments(aesGcm(bytes.subarray(1, 1 + KEY_BYTES)), ZERO_NONCE, bytes.subarray(1 + KEY_BYTES));
  try {
    writeFileSync(path, zip, { flag: "wx", mode: 0o600 });
  } catch (error) {
    throw new SetupError(`Cannot write ${path}: ${errorMessage(error)}.`);
  }
  return done(`Wrote ${path}, ${size(zip.length)}. It is not encrypted.`, { path });
}

export const OPERATION_COMMANDS: AdminCommands = {
  "config get": {
    usage: "[SUBSYSTEM]",
    summary: "Show the stored configuration, without its secrets",
    async run({ api, args: [key] }) {
      const text = (await api.send("GET", "/get-config-kv", { query: { key } })).bytes.toString().trimEnd();
      return { text, value: { lines: text.split("\n") } };
    },
  },
  "config set": {
    usage: "SUBSYSTEM KEY=VALUE...",
    summary: "Change settings on every node",
    run: (invocation) => changeConfig(invocation, "PUT", "/set-config-kv"),
  },
  "config reset": {
    usage: "SUBSYSTEM [KEY...]",
    summary: "Take settings back to their defaults",
    run: (invocation) => changeConfig(invocation, "DELETE", "/del-config-kv"),
  },
  quota: { usage: "BUCKET [SIZE|none]", summary: "Show or set a bucket's quota", run: quota },
  restart: { usage: "", summary: "Restart every node", run: (invocation) => order(invocation, "restart") },
  stop: { usage: "", summary: "Stop every node", run: (invocation) => order(invocation, "stop") },
  locks: { usage: "", summary: "List a cluster's oldest locks", run: listLocks },
  unlock: {
    usage: "BUCKET/KEY",
    summary: "Take a lock from its holders",
    async run({ api, args: [path] }) {
      const { cleared } = await api.json<{ cleared: string[] }>("POST", "/force-unlock", { query: { path } });
      return done(cleared.length > 0 ? `${path} is unlocked.` : `${path} was not locked.`, { cleared });
    },
  },
  inspect: {
    usage: "BUCKET/KEY FILE",
    summary: "Save every drive's records and shards of a key as a zip",
    run: inspect,
  },
};
