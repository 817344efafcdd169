/**
 * The main thread's side of a cache drive. Promises:
 * - A drive that fails or stays silent gets no more work until it has passed a check.
 * - What it should have forgotten meanwhile, it forgets before it serves again.
 */
import { type Clock, sleep } from "../../common/clock.ts";
import { errorCode, errorMessage } from "../../common/errors.ts";
import type { Log } from "../../common/log.ts";
import type { Caller } from "../../grid/caller.ts";
import type { Call } from "../../grid/definitions.ts";
import { cacheCalls, type DriveReport, type Forgotten, type Scope } from "./protocol.ts";

export const DRIVE_TIMEOUT_MS = 5000;
const CHECK_EVERY_MS = 500;
/** Beyond this, forgetting everything is cheaper than remembering what. */
const MAX_OWED_KEYS = 10_000;

export class CacheDrive {
  isOnline = false;
  /** Why it is offline. Undefined until its first check has ended. */
  problem: string | undefined;
  report: DriveReport | undefined;
  /** By the monotonic clock. A disk that lost power may come back without what it was last told to forget. */
  openedAt = Number.POSITIVE_INFINITY;
  #owed: Forgotten[] = [];
  #owedKeys = 0;

  constructor(
    readonly path: string,
    private readonly thread: Caller,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** Undefined also when the drive cannot answer. */
  async ask<Request, Reply>(call: Call<Request, Reply>, request: NoInfer<Request>): Promise<Reply | undefined> {
    if (!this.isOnline) return undefined;
    try {
      return (await this.thread.call(call, request, { timeoutMs: DRIVE_TIMEOUT_MS })) ?? undefined;
    } catch (error) {
      this.#noteFailure(error);
      return undefined;
    }
  }

  async forget(scope: Scope): Promise<void> {
    try {
      if (this.isOnline) return await this.thread.call(cacheCalls.forget, scope, { timeoutMs: DRIVE_TIMEOUT_MS });
    } catch (error) {
      this.#noteFailure(error);
    }
    this.#owedKeys += scope.keys?.length ?? 1;
    if (this.#owedKeys > MAX_OWED_KEYS) this.#owed = ["everything"];
    else this.#owed.push(scope);
  }

  async check(): Promise<void> {
    // One call waits for a hung drive, however long that takes.
    const options = { timeoutMs: this.isOnline ? DRIVE_TIMEOUT_MS : Number.POSITIVE_INFINITY };
    try {
      const report = await this.thread.call(cacheCalls.check, undefined, options);
      if (report.opening !== this.report?.opening) this.openedAt = this.clock.monotonic();
      this.report = report;
      while (this.#owed.length > 0) await this.#payDebts();
    } catch (error) {
      this.#noteFailure(error);
      return;
    }
    if (this.problem !== undefined) this.log.info("A cache drive is back", { drive: this.path });
    this.problem = undefined;
    this.isOnline = true;
  }

  async keepChecking(stopping: AbortSignal): Promise<void> {
    for (;;) {
      await sleep(this.clock, CHECK_EVERY_MS, stopping);
      if (stopping.aborted) return;
      await this.check();
    }
  }

  /** A last check saves the latest uses. */
  async close(): Promise<void> {
    await this.ask(cacheCalls.check, undefined);
    this.isOnline = false;
    this.problem = "the edge is stopping.";
  }

  async #payDebts(): Promise<void> {
    const owed = this.#owed.splice(0);
    const owedKeys = this.#owedKeys;
    this.#owedKeys = 0;
    try {
      for (const scope of owed)
        await this.thread.call(cacheCalls.forget, scope, { timeoutMs: Number.POSITIVE_INFINITY });
    } catch (error) {
      this.#owed.push(...owed);
      this.#owedKeys += owedKeys;
      throw error;
    }
  }

  #noteFailure(error: unknown): void {
    this.isOnline = false;
    if (this.problem !== undefined) return;
    this.problem = errorCode(error) === "DeadlineExceeded" ? "it does not answer." : errorMessage(error);
    this.log.warn("A cache drive is offline", { drive: this.path, cause: this.problem });
  }
}
