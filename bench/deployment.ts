import { readFileSync, writeFileSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { errorMessage } from "../src/common/errors.ts";
import { freePort } from "../test/support/ports.ts";
import { CLI, TestProcess } from "../test/support/process.ts";
import { ACCESS_KEY, Connection, type Request, SECRET_KEY } from "./client.ts";

export const BUCKET = "/bench";

const DRIVE_COUNT = 4;
const START_LIMIT_MS = 60_000;
const TICKS_PER_SECOND = 100;

/** Both servers read these. CI_CD lets MinIO use folders on the root filesystem; it still syncs every write. */
const VARIABLES = {
  MINIO_ROOT_USER: ACCESS_KEY,
  MINIO_ROOT_PASSWORD: SECRET_KEY,
  MINIO_UPDATE: "off",
  MINIO_BROWSER: "off",
  MINIO_CI_CD: "on",
};

export interface BenchOptions {
  /** MinIO's binary, to measure beside Bunker. */
  minio: string | undefined;
  /** Where the drives go. */
  dir: string;
  /** Tiny loads, which only show that everything runs. */
  quick: boolean;
}

/** The commands to compare, Bunker's first. */
export function programs({ minio }: BenchOptions): string[][] {
  return [[process.execPath, CLI], ...(minio ? [[minio]] : [])];
}

/** Four fresh drives with one bucket, served on loopback by one process or by four. */
export class Deployment {
  readonly #ports: number[];
  readonly #root: string;
  readonly #nodes: TestProcess[];
  readonly #kill = (): void => {
    for (const node of this.#nodes) node.signal("SIGKILL");
  };

  private constructor(program: string[], root: string, nodeCount: 1 | 4) {
    const firstPort = freePort(nodeCount);
    const drives = Array.from({ length: DRIVE_COUNT }, (_, index) => {
      const path = join(root, `drive${index + 1}`);
      return nodeCount === 1 ? path : `http://127.0.0.1:${firstPort + index}${pathToFileURL(path).pathname}`;
    });
    this.#root = root;
    this.#ports = Array.from({ length: nodeCount }, (_, index) => firstPort + index);
    this.#nodes = this.#ports.map(
      (port) =>
        new TestProcess([...program, "server", "--address", `127.0.0.1:${port}`, ...drives], {
          // Inside a container, MinIO has to be told that a loopback address is its own.
          env: { ...VARIABLES, _MINIO_SERVER_LOCAL: `127.0.0.1:${port}` },
          cwd: root,
        }),
    );
    process.prependListener("exit", this.#kill);
  }

  static async start(program: string[], dir: string, nodeCount: 1 | 4): Promise<Deployment> {
    const deployment = new Deployment(program, await mkdtemp(join(dir, "drives-")), nodeCount);
    try {
      await deployment.#prepare();
    } catch (error) {
      await deployment[Symbol.asyncDispose]();
      throw error;
    }
    return deployment;
  }

  /** Clients are spread over the nodes. */
  connect(client: number): Promise<Connection> {
    return Connection.open(this.#ports[client % this.#ports.length] ?? 0);
  }

  /** User and system time of all nodes so far. Like the other readings, NaN where there is no /proc. */
  cpuSeconds(): number {
    return this.#sum("stat", (stat) => {
      const [user, system] = stat
        .slice(stat.lastIndexOf(")") + 2)
        .split(" ")
        .slice(11);
      return (Number(user) + Number(system)) / TICKS_PER_SECOND;
    });
  }

  /** The sum of the nodes' peaks since `resetPeak`. */
  peakResidentBytes(): number {
    return this.#sum("status", (status) => Number(/VmHWM:\s*(\d+)/.exec(status)?.[1]) * 1024);
  }

  resetPeak(): void {
    if (process.platform === "linux") for (const { pid } of this.#nodes) writeFileSync(`/proc/${pid}/clear_refs`, "5");
  }

  async [Symbol.asyncDispose](): Promise<void> {
    process.off("exit", this.#kill);
    await Promise.all(this.#nodes.map((node) => node.stop("SIGKILL")));
    await rm(this.#root, { recursive: true, force: true });
  }

  #sum(file: string, read: (text: string) => number): number {
    if (process.platform !== "linux") return Number.NaN;
    return this.#nodes.reduce((sum, { pid }) => sum + read(readFileSync(`/proc/${pid}/${file}`, "utf8")), 0);
  }

  async #prepare(): Promise<void> {
    for (const port of this.#ports) await this.#insist(port, { method: "GET", path: "/minio/health/cluster" });
    using connection = await this.connect(0);
    for (const path of [BUCKET, "/probe"]) await connection.send({ method: "PUT", path });
    for (const port of this.#ports) await this.#insist(port, { method: "PUT", path: "/probe/writable" });
  }

  /** Repeats a request until it succeeds. */
  async #insist(port: number, request: Request): Promise<void> {
    const deadline = performance.now() + START_LIMIT_MS;
    for (;;) {
      try {
        using connection = await Connection.open(port);
        await connection.send(request);
        return;
      } catch (error) {
        if (performance.now() > deadline || this.#nodes.some((node) => !node.running)) {
          const outputs = this.#nodes.map((node) => node.output).join("\n");
          throw new Error(`A server did not start: ${errorMessage(error)}\n${outputs}`);
        }
      }
      await Bun.sleep(100);
    }
  }
}
