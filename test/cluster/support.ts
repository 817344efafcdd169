import { expect } from "bun:test";
import { type ClusterOptions, startCluster, type TestCluster } from "../support/cluster.ts";
import { Contents, clientOf } from "../support/contents.ts";
import { health } from "../support/probes.ts";
import { until } from "../support/until.ts";

export const UNAVAILABLE = "503 ServiceUnavailable";
/** Fewer threads to load. */
export const LEAN = { BUNKER_SET_WORKERS: "1" };

export const drivesOf = ({ nodes }: TestCluster) => nodes.flatMap((node) => node.drives);

/** A node is ready as soon as it can read. This waits until each sees enough of the others to spare itself. */
export function untilJoined({ nodes }: TestCluster) {
  return until(async () => {
    for (const node of nodes) expect((await health(node, "cluster?maintenance=true")).status, node.output()).toBe(200);
  });
}

/** A running cluster with a bucket, and a client for each node. */
export async function startWithBucket(options: ClusterOptions = {}) {
  const cluster = await startCluster({ ...options, env: { ...LEAN, ...options.env } });
  try {
    await untilJoined(cluster);
    const clients = cluster.nodes.map((node) => clientOf(node));
    return Object.assign(cluster, { clients, contents: await Contents.create(clients[0]) });
  } catch (error) {
    await cluster.dispose();
    throw error;
  }
}
