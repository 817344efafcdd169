/** One server on four drives that can be restarted and damaged, as the scanner's measurements need. */

import { readFileSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { join } from "node:path";
import { ignore } from "../src/common/errors.ts";
import { freePort } from "../test/support/ports.ts";
import { TestProcess } from "../test/support/process.ts";
import { ACCESS_KEY, Connection, type Request, SECRET_KEY } from "./client.ts";

const PATIENCE_MS = 3_600_000;
const POLL_MS = 20;
const TICKS_PER_SECOND = 100;

export class ScannedServer {
  readonly drives: string[];
  readonly #port = freePort();
  #process: TestProcess | undefined;
  readonly #kill = (): void => this.#process?.signal("SIGKILL");

  private constructor(
    private readonly program: string[],
    private readonly root: string,
  ) {
    this.drives = [1, 2, 3, 4].map((number) => join(root, `drive${number}`));
    process.prependListener("exit", this.#kill);
  }

  static async create(program: string[], dir: string): Promise<ScannedServer> {
    return new ScannedServer(program, await mkdtemp(join(dir, "drives-")));
  }

  get output(): string {
    return this.#process?.output ?? "";
  }

  async stop(): Promise<void> {
    await this.#process?.stop();
  }

  async start(speed: "default" | "fastest"): Promise<void> {
    const env = {
      MINIO_ROOT_USER: ACCESS_KEY,
      MINIO_ROOT_PASSWORD: SECRET_KEY,
      MINIO_UPDATE: "off",
      MINIO_BROWSER: "off",
      MINIO_CI_CD: "on",
      MINIO_PROMETHEUS_AUTH_TYPE: "public",
      MINIO_SCANNER_SPEED: speed,
    };
    const command = [...this.program, "server", "--address", `127.0.0.1:${this.#port}`, ...this.drives];
    this.#process = new TestProcess(command, { env, cwd: this.root });
    await this.until("a start", async () => (await this.get("/minio/health/cluster").catch(ignore)) !== undefined);
  }

  connect(): Promise<Connection> {
    return Connection.open(this.#port);
  }

  async send(request: Request): Promise<string> {
    using connection = await this.connect();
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
    while (this.#process?.running && performance.now() < deadline) {
      const result = await check();
      if (result) return result;
      await Bun.sleep(pollMs);
    }
    throw new Error(`Waited in vain for ${awaited}:\n${this.output}`);
  }

  /** The readings are NaN where there is no /proc. */
  #read(file: string): string {
    return process.platform === "linux" ? readFileSync(`/proc/${this.#process?.pid}/${file}`, "utf8") : "";
  }

  cpuSeconds(): number {
    const fields = this.#read("stat").replace(/.*\) /s, "").split(" ");
    return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
  }

  peakResidentBytes(): number {
    return Number(/VmHWM:\s*(\d+)/.exec(this.#read("status"))?.[1]) * 1024;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    process.off("exit", this.#kill);
    await this.#process?.stop("SIGKILL");
    await rm(this.root, { recursive: true, force: true });
  }
}
