import { readFileSync, writeFileSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { ignore } from "../src/common/errors.ts";
import { freePort } from "../test/support/ports.ts";
import { CLI, TestProcess } from "../test/support/process.ts";
import { ACCESS_KEY, Connection, type Request, SECRET_KEY } from "./client.ts";

export const BUCKET = "/bench";

const PATIENCE_MS = 3_600_000;
const POLL_MS = 20;
const TICKS_PER_SECOND = 100;

/** Both servers read these. CI_CD lets MinIO use folders on the root filesystem; it still syncs every write. */
const VARIABLES = {
  MINIO_ROOT_USER: ACCESS_KEY,
  MINIO_ROOT_PASSWORD: SECRET_KEY,
  MINIO_UPDATE: "off",
  MINIO_BROWSER: "off",
  MINIO_CI_CD: "on",
  MINIO_PROMETHEUS_AUTH_TYPE: "public",
};

export interface BenchOptions {
  /** MinIO's binary, to measure beside Bunker. */
  minio: string | undefined;
  warp: string | undefined;
  mc: string | undefined;
  /** Where the drives go. */
  dir: string;
  /** Tiny loads, which only show that everything runs. */
  quick: boolean;
}

/** One node with all the drives, or a node for each. */
export interface Shape {
  nodes: 1 | 4;
  drives: number;
  /** Makes it an edge of this URL, with the drives as its cache. */
  upstream?: string;
}

export const ONE_NODE: Shape = { nodes: 1, drives: 4 };
export const BUNKER = [process.execPath, CLI];

/** The commands to compare, Bunker's first. */
export function programs({ minio }: BenchOptions): string[][] {
  return [BUNKER, ...(minio ? [[minio]] : [])];
}

/** Fresh drives with one bucket, served on loopback. */
export class Deployment {
  readonly ports: number[];
  readonly drives: string[];
  readonly #upstream: string | undefined;
  #nodes: TestProcess[] = [];
  readonly #kill = (): void => {
    for (const node of this.#nodes) node.signal("SIGKILL");
  };

  private constructor(
    private readonly program: string[],
    private readonly root: string,
    { nodes, drives, upstream }: Shape,
  ) {
    this.#upstream = upstream;
    const firstPort = freePort(nodes);
    this.ports = Array.from({ length: nodes }, (_, index) => firstPort + index);
    this.drives = Array.from({ length: drives }, (_, index) => join(root, `drive${index + 1}`));
    process.prependListener("exit", this.#kill);
  }

  static async create(program: string[], dir: string, shape: Shape = ONE_NODE): Promise<Deployment> {
    const deployment = new Deployment(program, await mkdtemp(join(dir, "drives-")), shape);
    try {
      await deployment.start();
      if (!shape.upstream) await deployment.send({ method: "PUT", path: BUCKET });
      if (shape.nodes > 1) await deployment.#insist({ method: "PUT", path: `${BUCKET}/writable` });
    } catch (error) {
      await deployment[Symbol.asyncDispose]();
      throw error;
    }
    return deployment;
  }

  async start(variables: Record<string, string> = {}): Promise<void> {
    const { ports, program } = this;
    const drives = this.drives.map((path, index) =>
      ports.length === 1 ? path : `http://127.0.0.1:${ports[index]}${pathToFileURL(path).pathname}`,
    );
    const command = this.#upstream ? "edge" : "server";
    const ofEdge = this.#upstream && { BUNKER_CACHE_DRIVES: drives.join(), BUNKER_CACHE_MAX_AGE: "1h" };
    this.#nodes = ports.map((port) => {
      // Inside a container, MinIO has to be told that a loopback address is its own.
      const env = { ...VARIABLES, _MINIO_SERVER_LOCAL: `127.0.0.1:${port}`, ...ofEdge, ...variables };
      return new TestProcess(
        [...program, command, "--address", `127.0.0.1:${port}`, ...(this.#upstream ? [this.#upstream] : drives)],
        {
          env,
          cwd: this.root,
        },
      );
    });
    await this.#insist({ method: "GET", path: "/minio/health/cluster" });
  }

  async stop(): Promise<void> {
    await Promise.all(this.#nodes.map((node) => node.stop()));
  }

  get output(): string {
    return this.#nodes.map((node) => node.output).join("\n");
  }

  /** Clients are spread over the nodes. */
  connect(client = 0): Promise<Connection> {
    return Connection.open(this.ports[client % this.ports.length] ?? 0);
  }

  async send(request: Request, client?: number): Promise<string> {
    using connection = await this.connect(client);
    return (await connection.send({ ...request, keep: true })).text;
  }

  get(path: string, query?: string): Promise<string> {
    return this.send({ method: "GET", path, query });
  }

  /** Resolves to the first result that is not falsy. */
  async until<Result>(
    awaited: string,
    check: () => Result | Promise<Result>,
    pollMs = POLL_MS,
  ): Promise<NonNullable<Result>> {
    const deadline = performance.now() + PATIENCE_MS;
    while (this.#nodes.every((node) => node.running) && performance.now() < deadline) {
      const result = await check();
      if (result) return result;
      await Bun.sleep(pollMs);
    }
    throw new Error(`Waited in vain for ${awaited}:\n${this.output}`);
  }

  async #insist(request: Request): Promise<void> {
    for (const client of this.ports.keys()) {
      await this.until("a start", async () => (await this.send(request, client).catch(ignore)) !== undefined);
    }
  }

  /** User and system time of all nodes so far. Like the other readings, NaN where there is no /proc. */
  cpuSeconds(): number {
    return this.#sum("stat", (stat) => {
      const fields = stat.replace(/.*\) /s, "").split(" ");
      return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
    });
  }

  /** Of the nodes' first threads. The scheduler counts it in nanoseconds. */
  mainThreadCpuSeconds(): number {
    return this.#sum("schedstat", (stat) => Number.parseInt(stat, 10) / 1e9);
  }

  /** The sum of the nodes' peaks since they started, or since `resetPeak`. */
  peakResidentBytes(): number {
    return this.#sum("status", (status) => Number(/VmHWM:\s*(\d+)/.exec(status)?.[1]) * 1024);
  }

  resetPeak(): void {
    if (process.platform === "linux") for (const { pid } of this.#nodes) writeFileSync(`/proc/${pid}/clear_refs`, "5");
  }

  async [Symbol.asyncDispose](): Promise<void> {
    process.off("exit", this.#kill);
    await Promise.all(this.#nodes.map((node) => node.stop("SIGKILL")));
    // Far quicker than `fs.rm` for the folder that MinIO keeps for each object.
    await Promise.all(this.drives.map((drive) => Bun.spawn(["rm", "-rf", drive]).exited));
    await rm(this.root, { recursive: true, force: true });
  }

  #sum(file: string, read: (text: string) => number): number {
    if (process.platform !== "linux") return Number.NaN;
    return this.#nodes.reduce((sum, { pid }) => sum + read(readFileSync(`/proc/${pid}/${file}`, "utf8")), 0);
  }
}
