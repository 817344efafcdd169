/** Drives that a real server has filled, and copies of them to damage and recover. */
import { Database } from "bun:sqlite";
import { expect } from "bun:test";
import { cpSync, existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { snapshot, systemFile } from "../../support/drives.ts";
import { runBunker } from "../../support/process.ts";

/** Copies into a new folder under `root`. */
export function copyDrives(root: string, drives: string[]) {
  const folder = join(root, crypto.randomUUID());
  return drives.map((drive, at) => {
    const copy = join(folder, `drive${at + 1}`);
    cpSync(drive, copy, { recursive: true });
    return copy;
  });
}

/** Closing the index takes in its log, so it is then marked as closed. */
export function editIndex<Result>(drive: string, edit: (index: Database) => Result) {
  using index = new Database(systemFile(drive, "index.db"));
  index.run("DELETE FROM facts WHERE name = 'open'");
  return edit(index);
}

/** Runs the real command, and checks that it left the drives as they were. */
export async function recover(root: string, drives: string[], patterns = drives, env = {}) {
  const folder = join(root, crypto.randomUUID());
  const states = () => drives.map((drive) => existsSync(drive) && snapshot(drive));
  const before = states();
  const result = await runBunker(["recover", ...patterns, "--to", folder], { env });
  expect(states()).toEqual(before);
  expect(result.exitCode, result.output).toBeOneOf([0, 2]);
  const text = readFileSync(join(folder, "_manifest.jsonl"), "utf8");
  const entries = text
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));
  const objects = entries.filter(({ type }) => type === "object");
  const entryOf = (key: string) => objects.find((entry) => entry.key === key);
  const bytesOf = (key: string) => {
    const path = join(folder, entryOf(key).file);
    return statSync(path).isDirectory() ? Buffer.alloc(0) : readFileSync(path);
  };
  return {
    ...result,
    folder,
    entries,
    objects,
    entryOf,
    bytesOf,
    /** Each key's status, but for those that are recovered. Every file that is written must be right. */
    shortfalls(expected: Map<string, Buffer>) {
      const statuses = [...new Set([...expected.keys(), ...objects.map(({ key }) => key)])].map((key) => {
        const status = entryOf(key)?.status ?? "unlisted";
        if (!expected.has(key)) return [key, `deleted, but ${status}`];
        if (["recovered", "uncertain"].includes(status)) expect(bytesOf(key).equals(expected.get(key)), key).toBe(true);
        return [key, status];
      });
      return Object.fromEntries(statuses.filter(([, status]) => status !== "recovered"));
    },
  };
}
