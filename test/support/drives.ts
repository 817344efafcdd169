/** Looking at drive folders from outside, and damaging them. */
import { Database } from "bun:sqlite";
import { expect } from "bun:test";
import { cpSync, existsSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join, relative } from "node:path";
import { temporaryFolder } from "./process.ts";
import type { TestServer } from "./server.ts";
import { until } from "./until.ts";

export const systemFile = (drive: string, name: string) => join(drive, ".bunker.sys", name);

export const formatOf = (drive: string) => JSON.parse(readFileSync(systemFile(drive, "format.json"), "utf8"));

function entriesUnder(folder: string) {
  const entries = existsSync(folder) ? readdirSync(folder, { recursive: true, withFileTypes: true }) : [];
  return entries.map((entry) => ({ path: join(entry.parentPath, entry.name), isFile: entry.isFile() }));
}

const filesUnder = (folder: string) => entriesUnder(folder).flatMap(({ path, isFile }) => (isFile ? path : []));

export const shardFiles = (drive: string) => filesUnder(join(drive, "shards")).sort();

export const stagedFiles = (drive: string) => filesUnder(systemFile(drive, "staging"));

/** Every name under a folder, with each file's time and hash. */
export function snapshot(folder: string) {
  const describe = (path: string) => `${statSync(path).mtimeMs} ${Bun.hash(readFileSync(path))}`;
  return Object.fromEntries(
    entriesUnder(folder).map(({ path, isFile }) => [relative(folder, path), isFile && describe(path)]),
  );
}

/** A running server may be writing to them. */
export async function wipe(...folders: string[]) {
  await Promise.all(folders.map((folder) => rm(folder, { recursive: true, force: true, maxRetries: 10 })));
}

/** A file in the folder's place, so that the drive is gone and nothing can take its place. */
export async function destroy(...drives: string[]) {
  for (const drive of drives) {
    await until(() => {
      rmSync(drive, { recursive: true, force: true });
      writeFileSync(drive, "");
    });
  }
}

export function flipByte(file: string, position: number) {
  const bytes = readFileSync(file);
  bytes[position] ^= 0x55;
  writeFileSync(file, bytes, { flag: "r+" });
}

/** The first column of the answer. It reads a copy of the index, which can be torn while the drive is writing. */
async function queryIndex(drive: string, sql: string) {
  const folder = await temporaryFolder();
  try {
    for (const name of ["index.db", "index.db-wal"]) {
      if (existsSync(systemFile(drive, name))) cpSync(systemFile(drive, name), join(folder, name));
    }
    using index = new Database(join(folder, "index.db"), { readonly: true });
    return index
      .query(sql)
      .values()
      .map(([value]) => value);
  } finally {
    await wipe(folder);
  }
}

export const countRows = async (drive: string, source: string) =>
  (await queryIndex(drive, `SELECT count(*) FROM ${source}`))[0];

/** The users' keys that have an object, an upload or a part on the drive. */
export const keysOn = (drive: string) =>
  queryIndex(drive, "SELECT DISTINCT key FROM records WHERE bucket != 0 ORDER BY key");

/** Waits until every write is whole on every drive. */
export async function untilSettled(drives: string[]) {
  for (const drive of drives) {
    await until(async () => expect(await countRows(drive, "pending"), `pending on ${drive}`).toBe(0));
  }
}

/** Waits until the server's current process has filled each drive this often. */
export function untilFilled(server: TestServer, drives: string[]) {
  return until(() => {
    for (const drive of drives) expect(server.output()).toContain(`A drive is filled drive="${drive}"`);
  });
}

/** Makes a change to drives, and waits until the server says that they are in this state. */
async function changeDrives(server: TestServer, drives: string[], state: string, change: () => unknown) {
  const news = (drive: string) => server.output().split(`A drive is ${state} drive="${drive}"`).length;
  const before = drives.map(news);
  await change();
  await until(() =>
    expect(
      drives.filter((drive, at) => news(drive) === before[at]),
      server.output(),
    ).toEqual([]),
  );
}

/** Until a running server has noticed, it can still read a destroyed drive's index, which is open. */
export function destroyUnder(server: TestServer, drives: string[], meanwhile?: () => unknown) {
  return changeDrives(server, drives, "offline", () => destroy(...drives).then(meanwhile));
}

/** Takes a drive from a running server, leaving a file in its place. The returned function puts it back. */
export async function takeAway(server: TestServer, drive: string) {
  const away = `${drive}.away`;
  await changeDrives(server, [drive], "offline", () => {
    renameSync(drive, away);
    return destroy(drive);
  });
  const putBack = () => {
    rmSync(drive, { recursive: true, force: true });
    renameSync(away, drive);
  };
  return () => changeDrives(server, [drive], "online", () => until(putBack));
}
