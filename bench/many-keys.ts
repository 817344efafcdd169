/** A bucket of 100,000 objects of 4 KiB: reading, listing, the room it takes, and deleting. */

import { type BenchOptions, type Deployment, ONE_NODE } from "./deployment.ts";
import { itemLimit, type Limits, requestLimit } from "./limits.ts";
import { compare, drive, KIB, rate, sideBySide, under } from "./load.ts";
import { FOLDER_KEYS, type Objects } from "./objects.ts";
import { atMostTimesPeer, type Report, timesPeer } from "./report.ts";

export const OBJECT_BYTES = 4 * KIB;
export const CLIENTS = 32;
const LISTED_KEY_BYTES = 220;

export async function fillTo(side: Objects, count: number): Promise<void> {
  await drive(side.deployment, { clients: 2 * CLIENTS, operations: count - side.count }, side.put);
}

/** What the drives take of their filesystem. */
export async function footprint({ drives }: Deployment): Promise<{ bytes: number; inodes: number }> {
  const listed = await new Response(
    Bun.spawn(["find", ...drives, "-ignore_readdir_race", "-printf", "%b\\n"]).stdout,
  ).text();
  const blocks = listed.trimEnd().split("\n").map(Number);
  return { bytes: 512 * blocks.reduce((sum, count) => sum + count, 0), inodes: blocks.length };
}

export async function benchManyKeys(options: BenchOptions, report: Report, limits: Limits): Promise<void> {
  const keyCount = options.quick ? 2 * FOLDER_KEYS : 100_000;
  const keys = `${keyCount.toLocaleString("en-US")} keys`;
  await sideBySide(options, ONE_NODE, OBJECT_BYTES, async (sides) => {
    await Promise.all(sides.map((side) => fillTo(side, keyCount)));
    const [own, peer] = await Promise.all(sides.map(({ deployment }) => footprint(deployment)));
    report({
      name: `Disk space for ${keys} of 4 KiB`,
      unit: "MB",
      bunker: (own?.bytes ?? Number.NaN) / 1e6,
      peer: peer && peer.bytes / 1e6,
      target: atMostTimesPeer(0.5),
      limit: { value: (2 * keyCount * OBJECT_BYTES) / 1e6, cause: "shards" },
    });
    report({
      name: "Inodes for them",
      unit: "",
      bunker: own?.inodes ?? Number.NaN,
      peer: peer?.inodes,
      target: atMostTimesPeer(0.01),
    });

    for (const verb of ["get", "head"] as const) {
      const round = under({ clients: CLIENTS, seconds: options.quick ? 0.2 : 8 }, (side) => side[verb]);
      const name = `4 KiB ${verb.toUpperCase()} over ${keys}, ${CLIENTS} clients`;
      report(
        await compare(
          sides,
          { name, round, ...rate("requests/s"), target: timesPeer(2), limit: requestLimit(limits) },
          options,
        ),
      );
    }
    for (const [manner, verb] of [
      ["flat", "listFlat"],
      ["folder by folder", "listByFolder"],
    ] as const) {
      const round = under({ clients: 1, operations: 1 }, (side) => side[verb]);
      const limit = itemLimit(limits, LISTED_KEY_BYTES);
      report(
        await compare(
          sides,
          { name: `List ${keys}, ${manner}`, round, ...rate("keys/s", keyCount), target: timesPeer(10), limit },
          options,
        ),
      );
    }
    const round = under({ clients: 1, operations: options.quick ? 1 : 4 }, (side) => side.deleteBatch);
    const limit = { value: limits.syncsPerSecond * FOLDER_KEYS, cause: "syncs" };
    report(
      await compare(
        sides,
        { name: "Delete in batches of 1,000", round, ...rate("keys/s", FOLDER_KEYS), target: timesPeer(5), limit },
        options,
      ),
    );
  });
}
