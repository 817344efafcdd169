/** PUT and GET of each size, on one node with four or sixteen drives. */

import { rename, writeFile } from "node:fs/promises";
import { type BenchOptions, ONE_NODE } from "./deployment.ts";
import { downloadLimit, type Limits, smallWriteLimit, uploadLimit } from "./limits.ts";
import { type Comparison, compare, KIB, MIB, rate, sideBySide, under } from "./load.ts";
import type { Objects } from "./objects.ts";
import { atMostTimesPeer, type Report, timesPeer } from "./report.ts";

const SMALL_CLIENTS = 32;
const MEDIUM_CLIENTS = 16;
const LARGE_CLIENTS = 4;
/** So that the drives of both servers fit in the page cache and on the disk. */
const MAX_BYTES_PER_ROUND = 512 * MIB;
/** Either server notices a lost drive within this. */
const NOTICE_MS = 12_000;

function secondsOf({ quick }: BenchOptions): number {
  return quick ? 0.2 : 4;
}

function smallPut(options: BenchOptions, limits: Limits, name: string): Comparison {
  const round = under({ clients: SMALL_CLIENTS, seconds: secondsOf(options) }, (side) => side.put);
  return { name, round, ...rate("requests/s"), target: timesPeer(3), limit: smallWriteLimit(limits, SMALL_CLIENTS) };
}

function transfer(options: BenchOptions, bytes: number, verb: "put" | "putInParts" | "get"): Omit<Comparison, "name"> {
  const clients = bytes > MIB ? LARGE_CLIENTS : MEDIUM_CLIENTS;
  const operations = verb === "get" ? undefined : MAX_BYTES_PER_ROUND / bytes;
  return {
    round: under({ clients, operations, seconds: secondsOf(options) }, (side) => side[verb]),
    ...rate("MB/s", bytes / 1e6),
  };
}

/** A file takes each folder's place, so that neither server can refill it. */
async function loseTwoDrives({ deployment }: Objects): Promise<void> {
  for (const drive of deployment.drives.slice(0, 2)) {
    await rename(drive, `${drive}-lost`);
    await writeFile(drive, "");
  }
}

export async function benchTransfers(options: BenchOptions, report: Report, limits: Limits): Promise<void> {
  const [upload, download] = [uploadLimit(limits, 2), downloadLimit(limits)];
  await sideBySide(options, ONE_NODE, 4 * KIB, async (sides) => {
    await Bun.sleep(options.quick ? 0 : 10_000);
    const [bunker = Number.NaN, peer] = sides.map(({ deployment }) => {
      deployment.resetPeak();
      return deployment.peakResidentBytes() / 1e6;
    });
    report({ name: "Idle memory", unit: "MB", bunker, peer, target: atMostTimesPeer(1) });
    report(await compare(sides, smallPut(options, limits, `4 KiB PUT, ${SMALL_CLIENTS} clients`), options));
    for (const verb of ["put", "get"] as const) {
      const latency: Comparison = {
        name: `4 KiB ${verb.toUpperCase()}, one client: median`,
        unit: "ms",
        round: under({ clients: 1, seconds: secondsOf(options) / 2 }, (side) => side[verb]),
        figure: ({ medianMs }) => medianMs,
        target: atMostTimesPeer(1),
        limit:
          verb === "get"
            ? { value: limits.httpMedianMs, cause: "HTTP" }
            : { value: limits.httpMedianMs + 1000 / limits.syncsPerSecond, cause: "a sync" },
      };
      report(await compare(sides, latency, options));
    }
  });
  await sideBySide(options, ONE_NODE, MIB, async (sides) => {
    for (const [verb, limit] of [
      ["put", upload],
      ["get", download],
    ] as const) {
      const name = `1 MiB ${verb.toUpperCase()}, ${MEDIUM_CLIENTS} clients`;
      report(await compare(sides, { name, ...transfer(options, MIB, verb), target: timesPeer(1.2), limit }, options));
    }
  });
  await sideBySide(options, ONE_NODE, 64 * MIB, async (sides) => {
    const measure = async (name: string, verb: "put" | "putInParts" | "get"): Promise<void> => {
      const aim = { target: timesPeer(1.1), limit: verb === "get" ? download : upload };
      report(await compare(sides, { name: `64 MiB ${name}`, ...transfer(options, 64 * MIB, verb), ...aim }, options));
    };
    await measure(`PUT, ${LARGE_CLIENTS} clients`, "put");
    await measure("GET", "get");
    await measure("PUT in four parts", "putInParts");
    await Promise.all(sides.map(loseTwoDrives));
    await Bun.sleep(options.quick ? 0 : NOTICE_MS);
    await measure("GET, two drives lost", "get");
  });
}

export async function benchWideSet(options: BenchOptions, report: Report, limits: Limits): Promise<void> {
  const shape = { nodes: 1, drives: 16 } as const;
  await sideBySide(options, shape, 4 * KIB, async (sides) =>
    report(await compare(sides, smallPut(options, limits, "12+4: 4 KiB PUT"), options)),
  );
  await sideBySide(options, shape, 64 * MIB, async (sides) => {
    for (const [verb, limit] of [
      ["put", uploadLimit(limits, 16 / 12)],
      ["get", downloadLimit(limits)],
    ] as const) {
      const name = `12+4: 64 MiB ${verb.toUpperCase()}`;
      report(
        await compare(sides, { name, ...transfer(options, 64 * MIB, verb), target: timesPeer(1), limit }, options),
      );
    }
  });
}

/** With the bench's own client, so it needs no warp. */
export async function benchCluster(options: BenchOptions, report: Report, limits: Limits): Promise<void> {
  await sideBySide(options, { nodes: 4, drives: 4 }, 64 * MIB, async (sides) => {
    for (const [verb, limit] of [
      ["put", uploadLimit(limits, 2)],
      ["get", downloadLimit(limits)],
    ] as const) {
      const name = `Four nodes: 64 MiB ${verb.toUpperCase()}`;
      report(await compare(sides, { name, ...transfer(options, 64 * MIB, verb), limit }, options));
    }
  });
}
