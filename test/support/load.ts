import { expect } from "bun:test";
import { randomBytes } from "node:crypto";
import type { S3 } from "@aws-sdk/client-s3";
import { Bucket, type Contents, LARGE, readObject } from "./contents.ts";
import { until } from "./until.ts";

const SIZES = [100, LARGE, 5000, undefined];
/** Leaves the servers some of a small machine. */
const PAUSE_MS = 20;

/** Writers with keys of their own, which put or delete through one client and read back through the next. */
export class Load {
  readonly #failures: string[] = [];
  #writers: Promise<void>[] = [];
  #steps = 0;
  #running = false;

  /** `clients` may be changed while it runs. */
  constructor(
    private readonly contents: Contents,
    public clients: S3[],
  ) {
    this.#start();
  }

  #start() {
    this.#running = true;
    this.#writers = [0, 1, 2, 3].map(async (writer) => {
      for (let step = writer; this.#running; step++) {
        const key = `load/${writer}/${step % 3}`;
        await this.#step(key, step).catch((error) => this.#failures.push(`${key}: ${error}`));
        this.#steps++;
        await Bun.sleep(PAUSE_MS);
      }
    });
  }

  async #step(Key: string, step: number) {
    const client = (turn: number) => this.clients[turn % this.clients.length];
    const size = SIZES[step % SIZES.length];
    const Body = size && randomBytes(size);
    await (Body ? client(step).putObject({ Bucket, Key, Body }) : client(step).deleteObject({ Bucket, Key }));
    this.contents.note(Key, Body);
    const found = await readObject(client(step + 1), Key).catch((error) => {
      if (error.name !== "NoSuchKey") throw error;
    });
    if (!Bun.deepEquals(found, Body)) throw new Error("The read differs from the write before it.");
  }

  /** Resolves after this many more writes. */
  async advance(steps = 12) {
    const goal = this.#steps + steps;
    await until(() => expect(this.#steps).toBeGreaterThan(goal));
  }

  async whilePaused(action: () => unknown) {
    await this.stop();
    await action();
    this.#start();
  }

  /** Resolves to what failed. */
  async stop() {
    this.#running = false;
    await Promise.all(this.#writers);
    return this.#failures;
  }

  async [Symbol.asyncDispose]() {
    await this.stop();
  }
}
