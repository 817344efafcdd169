/**
 * Changes that arrive together share one transaction and one sync. A batch runs to its end, sync included, without
 * yielding, so a read never sees a write that could still be lost.
 */
import type { Clock } from "../common/clock.ts";
import { BunkerError } from "../common/errors.ts";
import { type IndexDatabase, isOutOfSpace } from "./database.ts";

export interface Batch {
  /** Set by a change that must be durable before it is answered. */
  sync: boolean;
  /** Run after the commit and before the answers. */
  afterwards: (() => void)[];
}

/** A change refuses by throwing a `BunkerError` before it has written anything. Any other error fails its batch. */
type Change<Result> = (batch: Batch) => Result;

interface Waiting {
  change: Change<unknown>;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

interface Committed extends Batch {
  answers: (() => void)[];
}

export interface CommitHooks {
  /** The last change of every batch. */
  beforeCommit(batch: Batch): void;
  /** Runs `write`, and again for as long as it fails for want of room and some can be made. */
  withRoom<Result>(write: () => Result): Result;
  /** Turns the cause of a failed batch into what its callers are told. */
  failed(error: unknown): unknown;
}

export class GroupCommit {
  #waiting: Waiting[] = [];

  constructor(
    private readonly database: IndexDatabase,
    private readonly clock: Clock,
    private readonly hooks: CommitHooks,
  ) {}

  submit<Result>(change: Change<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.#waiting.push({ change, resolve, reject }) === 1) this.clock.nextTurn(() => this.flush());
    });
  }

  flush(): void {
    const waiting = this.#waiting;
    this.#waiting = [];
    if (waiting.length > 0) this.#settle(waiting);
  }

  #settle(waiting: Waiting[]): void {
    try {
      const batch = this.#commitIfItFits(waiting);
      if (!batch) {
        // The log needs room for a whole transaction, so on a full drive they go one by one.
        for (const one of waiting) this.#settle([one]);
        return;
      }
      if (batch.sync) {
        this.database.sync();
        this.database.witnessCommit();
      }
      for (const step of batch.afterwards) step();
      for (const answer of batch.answers) answer();
    } catch (error) {
      const refusal = this.hooks.failed(error);
      for (const { reject } of waiting) reject(refusal);
    }
  }

  #commitIfItFits(waiting: Waiting[]): Committed | undefined {
    try {
      return this.#commit(waiting);
    } catch (error) {
      if (!isOutOfSpace(error)) throw error;
    }
    // After a checkpoint the log starts over, in the room that it already has.
    this.hooks.withRoom(() => this.database.checkpoint());
    return waiting.length > 1 ? undefined : this.hooks.withRoom(() => this.#commit(waiting));
  }

  #commit(waiting: Waiting[]): Committed {
    const batch: Batch = { sync: false, afterwards: [] };
    const { sql } = this.database;
    sql.query("BEGIN").run();
    try {
      const answers = waiting.map(({ change, resolve, reject }) => {
        try {
          const result = change(batch);
          return (): void => resolve(result);
        } catch (error) {
          if (!(error instanceof BunkerError)) throw error;
          return (): void => reject(error);
        }
      });
      this.hooks.beforeCommit(batch);
      if (batch.sync) this.database.numberCommit();
      sql.query("COMMIT").run();
      return { ...batch, answers };
    } finally {
      if (sql.inTransaction) sql.run("ROLLBACK");
    }
  }
}
