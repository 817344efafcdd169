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

export interface CommitHooks {
  /** The last change of every batch. */
  beforeCommit(batch: Batch): void;
  makeRoom(): void;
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
    if (waiting.length === 0) return;
    this.#waiting = [];
    try {
      for (const answer of this.#commitMakingRoom(waiting)) answer();
    } catch (error) {
      const refusal = this.hooks.failed(error);
      for (const { reject } of waiting) reject(refusal);
    }
  }

  #commitMakingRoom(waiting: Waiting[]): (() => void)[] {
    const batch: Batch = { sync: false, afterwards: [] };
    let answers: (() => void)[];
    try {
      answers = this.#commit(waiting, batch);
    } catch (error) {
      if (!isOutOfSpace(error)) throw error;
      this.hooks.makeRoom();
      batch.afterwards = [];
      answers = this.#commit(waiting, batch);
    }
    if (batch.sync) {
      this.database.sync();
      this.database.witnessCommit();
    }
    for (const step of batch.afterwards) step();
    return answers;
  }

  #commit(waiting: Waiting[], batch: Batch): (() => void)[] {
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
      return answers;
    } finally {
      if (sql.inTransaction) sql.run("ROLLBACK");
    }
  }
}
