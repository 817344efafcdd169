import { mkdtemp, realpath } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";

export const CLI = join(import.meta.dir, "../../src/cli/main.ts");
export const PATIENCE_MS = 45_000;

/** A value of `undefined` removes the variable. */
export type Env = Record<string, string | undefined>;

export interface SpawnOptions {
  env?: Env;
  cwd?: string;
}

export async function temporaryFolder() {
  return realpath(await mkdtemp(join(tmpdir(), "bunker-test-")));
}

/** A child process with a clean environment, whose output is collected. */
export class TestProcess {
  readonly pid: number;
  /** The exit code, or 128 plus the signal's number, once all output has been read. */
  readonly exited: Promise<number>;
  stdout = "";
  stderr = "";
  /** Both streams, in the order they arrived. */
  output = "";
  running = true;
  readonly #child;

  constructor(command: string[], { env, cwd = tmpdir() }: SpawnOptions = {}) {
    const clean = {
      PATH: process.env.PATH,
      // A home that does not exist keeps the developer's own certificates out.
      HOME: join(cwd, "no-home"),
      // The child dies with the test run, however that ends.
      BUN_FEATURE_FLAG_NO_ORPHANS: "1",
      BUN_RUNTIME_TRANSPILER_CACHE_PATH: "0",
    };
    const child = Bun.spawn(command, { cwd, env: { ...clean, ...env }, stdin: "ignore", stderr: "pipe" });
    this.#child = child;
    this.pid = child.pid;
    const reading = [this.#collect("stdout", child.stdout), this.#collect("stderr", child.stderr)];
    this.exited = Promise.all([child.exited, ...reading]).then(([exitCode]) => {
      this.running = false;
      return exitCode;
    });
  }

  async #collect(name: "stdout" | "stderr", stream: ReadableStream<Uint8Array>) {
    const decoder = new TextDecoder();
    for await (const bytes of stream) {
      const text = decoder.decode(bytes, { stream: true });
      this[name] += text;
      this.output += text;
    }
  }

  signal(signal: NodeJS.Signals) {
    this.#child.kill(signal);
  }

  /** Fails, showing the output, when the process ends or time runs out first. */
  async waitFor(pattern: RegExp) {
    const deadline = performance.now() + PATIENCE_MS;
    while (!pattern.test(this.output)) {
      if (!this.running) throw new Error(`Exited with ${await this.exited} before ${pattern}:\n${this.output}`);
      if (performance.now() > deadline) throw new Error(`Still no ${pattern}:\n${this.output}`);
      await Bun.sleep(10);
    }
  }

  /** The exit code. A process that outstays `PATIENCE_MS` is killed, which shows as 137. */
  async finish() {
    const timer = setTimeout(() => this.signal("SIGKILL"), PATIENCE_MS);
    const exitCode = await this.exited;
    clearTimeout(timer);
    return exitCode;
  }

  stop(signal: NodeJS.Signals = "SIGTERM") {
    this.signal(signal);
    // A frozen process would never see the signal.
    this.signal("SIGCONT");
    return this.finish();
  }

  async [Symbol.asyncDispose]() {
    await this.stop("SIGKILL");
  }
}

/** `BUNKER_EXECUTABLE` names a build to run in place of the source, which starts in under half the time. It takes no preload. */
export function spawnBunker(args: string[], options?: SpawnOptions) {
  const executable = options?.env?.BUN_OPTIONS ? undefined : process.env.BUNKER_EXECUTABLE;
  return new TestProcess([...(executable ? [executable] : [process.execPath, CLI]), ...args], options);
}

/** Runs the real command line to its end. */
export async function runBunker(args: string[], options?: SpawnOptions) {
  const bunker = spawnBunker(args, options);
  const exitCode = await bunker.finish();
  return { exitCode, output: bunker.output, stdout: bunker.stdout, stderr: bunker.stderr };
}
