/** What this machine allows, measured without any store. */

import { closeSync, constants, fdatasyncSync, openSync, rmSync, writeSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { freePort } from "../test/support/ports.ts";
import { TestProcess } from "../test/support/process.ts";
import { Connection } from "./client.ts";
import type { BenchOptions } from "./deployment.ts";
import { drive, KIB, MIB } from "./load.ts";
import { median, type Row } from "./report.ts";

type Limit = NonNullable<Row["limit"]>;

const WRITERS = 4;
const DISK_FILE_BYTES = 256 * MIB;

export interface Limits {
  syncsPerSecond: number;
  diskMbPerSecond: number;
  /** On all cores. */
  md5MbPerSecond: number;
  httpRequestsPerSecond: number;
  httpMedianMs: number;
  httpMbPerSecond: number;
}

function timesPerSecond(seconds: number, step: (count: number) => void): number {
  const startMs = performance.now();
  let count = 0;
  while (performance.now() - startMs < seconds * 1000) step(count++);
  return count / ((performance.now() - startMs) / 1000);
}

function syncsPerSecond(path: string, seconds: number): number {
  const file = openSync(path, constants.O_CREAT | constants.O_WRONLY);
  const page = Buffer.alloc(4 * KIB, 1);
  try {
    return timesPerSecond(seconds, () => {
      writeSync(file, page, 0, page.length, 0);
      fdatasyncSync(file);
    });
  } finally {
    closeSync(file);
    rmSync(path);
  }
}

async function diskMbPerSecond(dir: string, bytes: number): Promise<number> {
  const paths = Array.from({ length: WRITERS }, (_, index) => join(dir, `bandwidth-${index}`));
  const startMs = performance.now();
  const write = (path: string): Promise<number> =>
    Bun.spawn([
      "dd",
      "if=/dev/zero",
      `of=${path}`,
      "bs=1M",
      `count=${bytes / MIB}`,
      "oflag=direct",
      "conv=fsync",
      "status=none",
    ]).exited;
  const failed = (await Promise.all(paths.map(write))).some((status) => status !== 0);
  const elapsedMs = performance.now() - startMs;
  for (const path of paths) rmSync(path, { force: true });
  return failed ? Number.NaN : (WRITERS * bytes) / 1e3 / elapsedMs;
}

async function bareHttp(seconds: number): Promise<Pick<Limits, `http${string}` & keyof Limits>> {
  const port = freePort();
  const bare = new TestProcess([process.execPath, join(import.meta.dir, "bare-server.ts"), String(port)], {});
  try {
    await bare.waitFor(/listening/);
    const get = (bytes: number, clients: number): ReturnType<typeof drive> =>
      drive({ connect: () => Connection.open(port) }, { clients, seconds }, (connection) =>
        connection.send({ method: "GET", path: `/${bytes}` }),
      );
    await get(4 * KIB, 32);
    const [small, single, large] = [await get(4 * KIB, 32), await get(4 * KIB, 1), await get(64 * MIB, 4)];
    return {
      httpRequestsPerSecond: small.timesMs.length / small.seconds,
      httpMedianMs: median(single.timesMs),
      httpMbPerSecond: (large.timesMs.length * 64 * MIB) / 1e6 / large.seconds,
    };
  } finally {
    await bare.stop("SIGKILL");
  }
}

export async function measureLimits({ dir, quick }: BenchOptions): Promise<Limits> {
  const seconds = quick ? 0.1 : 2;
  const block = Buffer.alloc(MIB, 1);
  const hashes = timesPerSecond(seconds, () => Bun.CryptoHasher.hash("md5", block));
  const bandwidths: number[] = [];
  for (let round = 0; round < 3; round++) bandwidths.push(await diskMbPerSecond(dir, quick ? MIB : DISK_FILE_BYTES));
  return {
    syncsPerSecond: syncsPerSecond(join(dir, "syncs"), seconds),
    diskMbPerSecond: median(bandwidths),
    md5MbPerSecond: (availableParallelism() * hashes * MIB) / 1e6,
    ...(await bareHttp(seconds)),
  };
}

function lowest(...limits: Limit[]): Limit {
  return limits.reduce((a, b) => (b.value < a.value ? b : a));
}

/** `expansion` is all shards over data shards. */
export function uploadLimit(limits: Limits, expansion: number): Limit {
  return lowest(
    { value: limits.md5MbPerSecond, cause: "MD5" },
    { value: limits.diskMbPerSecond / expansion, cause: "disk" },
  );
}

/** At best, all clients share one sync on each drive, and the drives sync side by side. */
export function smallWriteLimit(limits: Limits, clients: number): Limit {
  return lowest(requestLimit(limits), { value: limits.syncsPerSecond * clients, cause: "syncs" });
}

export function requestLimit(limits: Limits): Limit {
  return { value: limits.httpRequestsPerSecond, cause: "HTTP" };
}

export function downloadLimit(limits: Limits): Limit {
  return { value: limits.httpMbPerSecond, cause: "HTTP" };
}

/** For a rate of things that have this size on the wire. */
export function itemLimit(limits: Limits, bytes: number): Limit {
  return { value: (limits.httpMbPerSecond * 1e6) / bytes, cause: "HTTP" };
}
