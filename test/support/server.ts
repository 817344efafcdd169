import { mkdir, rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import { S3Client, type S3ClientConfig } from "@aws-sdk/client-s3";
import { freePort } from "./ports.ts";
import { type Env, spawnBunker, type TestProcess, temporaryFolder } from "./process.ts";

export { runBunker } from "./process.ts";

/** Under MinIO's names, so that a test may override them under either prefix. */
const DEFAULT_ENV = { MINIO_ROOT_USER: "test-root", MINIO_ROOT_PASSWORD: "test-root-password" };

/** With this as `env`, the server generates its credentials. */
export const NO_CREDENTIALS = { MINIO_ROOT_USER: undefined, MINIO_ROOT_PASSWORD: undefined };

export interface LaunchOptions {
  /** Added to the variables of the launch before. */
  env?: Env;
  /** Extra flags, replacing those of the launch before. Readiness is read from the banner, so not `--quiet`. */
  args?: string[];
}

export interface ServerOptions extends LaunchOptions {
  /** How many folders to use under `root`, or which paths. */
  drives?: number | string[];
  /** The working directory, which the caller removes. By default a temporary one, removed by `dispose`. */
  root?: string;
}

interface Placement {
  port: number;
  root: string;
  ownsRoot: boolean;
  /** This server's own folders. */
  drives: string[];
  /** The drives as its command line names them. */
  driveArgs: string[];
  /** An edge has its upstream's URL for `driveArgs`. */
  command?: "server" | "edge";
}

/** A real `bunker server` process on loopback. */
export class TestServer {
  readonly port: number;
  readonly root: string;
  drives: string[];
  driveArgs: string[];
  endpoint: string;
  accessKey = "";
  secretKey = "";
  readonly #command: string;
  readonly #ownsRoot: boolean;
  readonly #clients: S3Client[] = [];
  #env: Env;
  #args: string[];
  #process: TestProcess | undefined;

  constructor(
    { port, root, ownsRoot, drives, driveArgs, command = "server" }: Placement,
    { env, args = [] }: LaunchOptions,
  ) {
    this.port = port;
    this.root = root;
    this.drives = drives;
    this.driveArgs = driveArgs;
    this.endpoint = `http://127.0.0.1:${port}`;
    this.#command = command;
    this.#ownsRoot = ownsRoot;
    this.#env = { ...DEFAULT_ENV, ...env };
    this.#args = args;
  }

  /** The latest process, running or not. */
  get process() {
    if (!this.#process) throw new Error("The server was never started");
    return this.#process;
  }

  get pid() {
    return this.process.pid;
  }

  /** Everything the latest process has printed. */
  output() {
    return this.process.output;
  }

  s3(config: S3ClientConfig = {}) {
    const client = new S3Client({
      endpoint: this.endpoint,
      region: this.#variable("REGION") ?? this.#variable("SITE_REGION") ?? "us-east-1",
      credentials: { accessKeyId: this.accessKey, secretAccessKey: this.secretKey },
      forcePathStyle: true,
      maxAttempts: 1,
      defaultsMode: "legacy",
      ...config,
    });
    this.#clients.push(client);
    return client;
  }

  /** Starts the process without waiting, as for a node that has no quorum yet. */
  launch({ env, args = this.#args }: LaunchOptions = {}) {
    if (this.#process?.running) throw new Error("The server is already running");
    this.#env = { ...this.#env, ...env };
    this.#args = args;
    this.accessKey = this.#variable("ROOT_USER") ?? "";
    this.secretKey = this.#variable("ROOT_PASSWORD") ?? "";
    const command = [this.#command, "--address", `127.0.0.1:${this.port}`, ...args, ...this.driveArgs];
    this.#process = spawnBunker(command, { env: this.#env, cwd: this.root });
  }

  /** Waits for the banner. Fails with the server's output if it exits instead. */
  async ready() {
    await this.process.waitFor(/Bunker is ready.*\n/);
    const banner = this.process.stdout;
    const shown = (label: RegExp) => new RegExp(`(?:${label.source})[ ":]+([^\\s"]+)`).exec(banner)?.[1];
    if (shown(/Endpoint|"endpoint"/)?.startsWith("https:")) this.endpoint = `https://127.0.0.1:${this.port}`;
    this.accessKey ||= shown(/Access key/) ?? "";
    this.secretKey ||= shown(/Secret key/) ?? "";
  }

  async start(options?: LaunchOptions) {
    this.launch(options);
    await this.ready();
  }

  /** Resolves to the exit code. */
  stop(signal?: NodeJS.Signals) {
    return this.process.stop(signal);
  }

  /** Stops the server if it runs, and starts it on the same port and drives. */
  async restart(options?: LaunchOptions) {
    await this.stop();
    await this.start(options);
    return this;
  }

  freeze() {
    this.process.signal("SIGSTOP");
  }

  resume() {
    this.process.signal("SIGCONT");
  }

  async dispose() {
    for (const client of this.#clients) client.destroy();
    await this.#process?.stop("SIGKILL");
    if (this.#ownsRoot) await rm(this.root, { recursive: true, force: true });
  }

  [Symbol.asyncDispose]() {
    return this.dispose();
  }

  #variable(name: string) {
    return this.#env[`BUNKER_${name}`] ?? this.#env[`MINIO_${name}`];
  }
}

export async function startServer({ drives = 4, root: givenRoot, ...options }: ServerOptions = {}) {
  const root = givenRoot ?? (await temporaryFolder());
  await mkdir(root, { recursive: true });
  const paths =
    typeof drives === "number"
      ? Array.from({ length: drives }, (_, index) => join(root, `drive${index + 1}`))
      : drives.map((drive) => resolve(root, drive));
  const placement = { port: freePort(), root, ownsRoot: givenRoot === undefined, drives: paths, driveArgs: paths };
  const server = new TestServer(placement, options);
  try {
    await server.start();
  } catch (error) {
    await server.dispose();
    throw error;
  }
  return server;
}
