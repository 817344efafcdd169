/** Hands users, groups, access keys and policies to the target, as the zip that MinIO's own export makes. */
import { unzipSync, zipSync } from "fflate";
import { normalizeDn } from "../../iam/providers/dn.ts";
import { Refused } from "../remote/errors.ts";
import { accessNotes } from "./access-notes.ts";
import { adminCall, type Endpoint } from "./endpoint.ts";
import type { Job } from "./job.ts";
import { reasonOf } from "./report.ts";
import { type Identities, Unmovable } from "./source.ts";

const FOLDER = "iam-assets/";
/** What an entry of each file is, and the name of its kind in the target's reply. */
const FILES: ReadonlyMap<string, { noun: string; kind: string }> = new Map([
  ["policies.json", { noun: "policy", kind: "policies" }],
  ["users.json", { noun: "user", kind: "users" }],
  ["groups.json", { noun: "group", kind: "groups" }],
  ["svcaccts.json", { noun: "access key", kind: "serviceAccounts" }],
  ["user_mappings.json", { noun: "policies of the user", kind: "userPolicies" }],
  ["group_mappings.json", { noun: "policies of the group", kind: "groupPolicies" }],
  ["stsuser_mappings.json", { noun: "policies of the provided user", kind: "stsPolicies" }],
]);

interface Outcome {
  added: Record<string, unknown[]>;
  failed: Record<string, { name: string; cause: string }[]>;
}

export function identityName(file: string, name: string): string {
  return `${FILES.get(file)?.noun} ${JSON.stringify(name)}`;
}

export async function exportedIdentities(store: Endpoint): Promise<Identities> {
  const files = unzipSync((await store.call({ ...adminCall("GET", "export-iam"), isSlow: true })).bytes);
  const entriesOf = (file: string): Record<string, unknown> => {
    const bytes = files[FOLDER + file];
    // MinIO closes the zip properly even when it fails halfway.
    if (!bytes) throw new Unmovable(`The export of ${store.origin} broke off before ${file}.`);
    return JSON.parse(Buffer.from(bytes).toString() || "{}") ?? {};
  };
  return new Map([...FILES.keys()].map((file) => [file, entriesOf(file)]));
}

/** Root is in no file, and may have another name in the target. */
function markRootsKeys(identities: Identities, root: string | undefined): void {
  if (root === undefined || Object.hasOwn(identities.get("users.json") ?? {}, root)) return;
  for (const key of Object.values(identities.get("svcaccts.json") ?? {}) as { parent?: string; claims?: object }[]) {
    if (key.parent === root) key.claims = { ...key.claims, bunkerRoot: true };
  }
}

/** The target takes nothing while one entry is invalid, so each that it names is reported and left out. */
async function send({ target, report }: Job, identities: Identities): Promise<Outcome> {
  for (;;) {
    const files = [...identities].map(([file, entries]) => [FOLDER + file, Buffer.from(JSON.stringify(entries))]);
    try {
      const call = { ...adminCall("PUT", "import-iam-v2"), body: zipSync(Object.fromEntries(files)), isSlow: true };
      return JSON.parse((await target.call(call)).bytes.toString());
    } catch (error) {
      const [, file = "", quoted, cause = ""] =
        /(\w+\.json), ("(?:[^"\\]|\\.)*"): (.*)/s.exec(error instanceof Refused ? reasonOf(error) : "") ?? [];
      const [entries, name] = [identities.get(file), quoted && JSON.parse(quoted)];
      if (!entries || !Object.hasOwn(entries, name)) throw error;
      delete entries[name];
      report.add("failed", { item: identityName(file, name) }, cause);
    }
  }
}

function membersOf(identities: Identities, group: string): Set<string> {
  return new Set((identities.get("groups.json")?.[group] as { members?: string[] } | undefined)?.members);
}

/** They are never removed: a person decides who loses access. */
async function reportExtras({ target, report }: Job, identities: Identities): Promise<void> {
  const tell = (item: string): void =>
    report.add("extra", { item }, "The source does not have it. It was left as it is.");
  const held = await exportedIdentities(target);
  for (const [file, entries] of held) {
    // Each store has built-in policies of its own, and a policy grants nothing by itself.
    if (file === "policies.json") continue;
    // MinIO keeps a DN as the directory spells it.
    const known = new Set(Object.keys(identities.get(file) ?? {}).map((name) => normalizeDn(name) ?? name));
    for (const name of Object.keys(entries).filter((name) => !known.has(name))) tell(identityName(file, name));
  }
  for (const group of Object.keys(identities.get("groups.json") ?? {})) {
    for (const member of membersOf(held, group).difference(membersOf(identities, group))) {
      tell(`member ${JSON.stringify(member)} of the ${identityName("groups.json", group)}`);
    }
  }
}

export async function moveIdentities(job: Job): Promise<void> {
  const { source, report, options } = job;
  const identities = await source.identities();
  if (!identities) return;
  markRootsKeys(identities, options.sourceRoot);
  for (const { file, name, reason } of source.isMinio ? accessNotes(identities) : []) {
    report.add("note", { item: identityName(file, name) }, reason);
  }
  if (source.lacking) await reportExtras(job, identities);
  if (options.isDryRun) {
    for (const entries of identities.values()) report.tally.identities += Object.keys(entries).length;
    return;
  }
  const { added, failed } = await send(job, identities);
  for (const [file, { kind }] of FILES) {
    report.tally.identities += added[kind]?.length ?? 0;
    for (const { name, cause } of failed[kind] ?? []) report.add("failed", { item: identityName(file, name) }, cause);
  }
}
