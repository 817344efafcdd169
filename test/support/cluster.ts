import { mkdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { freePort } from "./ports.ts";
import { temporaryFolder } from "./process.ts";
import { type LaunchOptions, TestServer } from "./server.ts";

export interface ClusterOptions extends LaunchOptions {
  nodes?: number;
  /** In each pool. */
  drivesPerNode?: number;
  /** How many pools, each across all nodes. More than one needs Linux. */
  pools?: number;
  /** For the URLs between nodes. `https` needs `--certs-dir` in `args`. */
  scheme?: "http" | "https";
}

const oneTo = (count: number) => Array.from({ length: count }, (_, index) => index + 1);

/** Real `bunker server` processes on consecutive loopback ports. */
export class TestCluster {
  readonly root: string;
  readonly nodes: TestServer[];
  readonly #firstPort: number;
  readonly #drivesPerNode: number;
  readonly #scheme: string;

  constructor(root: string, { nodes = 4, drivesPerNode = 1, pools = 1, scheme = "http", ...launch }: ClusterOptions) {
    this.root = root;
    this.#firstPort = freePort(nodes);
    this.#drivesPerNode = drivesPerNode;
    this.#scheme = scheme;
    this.nodes = oneTo(nodes).map((number) => {
      const place = { port: this.#firstPort + number - 1, root: join(root, `node${number}`), ownsRoot: false };
      return new TestServer({ ...place, drives: [], driveArgs: [] }, launch);
    });
    this.#layOut(pools);
  }

  #layOut(pools: number) {
    const host = `${this.#scheme}://127.0.0.1`;
    for (const node of this.nodes) {
      node.drives = oneTo(pools).flatMap((pool) =>
        oneTo(this.#drivesPerNode).map((drive) => join(node.root, `pool${pool}`, `drive${drive}`)),
      );
    }
    const urls = this.nodes.flatMap((node) => node.drives.map((drive) => `${host}:${node.port}${drive}`));
    // A pool is one pattern, so its nodes share their paths. /proc/self/cwd leads each to a folder of its own.
    const ports = `{${this.#firstPort}...${this.#firstPort + this.nodes.length - 1}}`;
    const patterns = oneTo(pools).map(
      (pool) => `${host}:${ports}/proc/self/cwd/pool${pool}/drive{1...${this.#drivesPerNode}}`,
    );
    for (const node of this.nodes) node.driveArgs = pools === 1 ? urls : patterns;
  }

  /** Starts every node together, and waits for all of them. */
  async start(options?: LaunchOptions) {
    await Promise.all(this.nodes.map((node) => node.start(options)));
  }

  /** Resolves to the exit codes. */
  stop(signal?: NodeJS.Signals) {
    return Promise.all(this.nodes.map((node) => node.stop(signal)));
  }

  /** Stops all nodes, then starts them, with more pools if asked. */
  async restart({ pools, ...options }: LaunchOptions & { pools?: number } = {}) {
    await this.stop();
    if (pools !== undefined) this.#layOut(pools);
    await this.start(options);
  }

  async dispose() {
    await Promise.all(this.nodes.map((node) => node.dispose()));
    await rm(this.root, { recursive: true, force: true });
  }

  [Symbol.asyncDispose]() {
    return this.dispose();
  }
}

/** A cluster with no node started yet, for tests that choose the order. */
export async function planCluster(options: ClusterOptions = {}) {
  const cluster = new TestCluster(await temporaryFolder(), options);
  await Promise.all(cluster.nodes.map((node) => mkdir(node.root)));
  return cluster;
}

export async function startCluster(options?: ClusterOptions) {
  const cluster = await planCluster(options);
  try {
    await cluster.start();
  } catch (error) {
    await cluster.dispose();
    throw error;
  }
  return cluster;
}
