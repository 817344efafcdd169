import type { Clock } from "../../common/clock.ts";
import type { Log, LogFields } from "../../common/log.ts";

const QUIET_MS = 10_000;

/** Logs a mishap at once, and then sums up those that follow, so that a flood of them does not flood the log. */
export class Alarm {
  /** Since the node started. */
  total = 0;
  #reported = 0;
  #fields: LogFields = {};
  #cancelQuiet: (() => void) | undefined;

  constructor(
    private readonly message: string,
    private readonly context: { clock: Clock; log: Log },
  ) {}

  /** A sum is logged with the fields of the last mishap in it. */
  raise(fields: LogFields, count = 1): void {
    this.total += count;
    this.#fields = fields;
    if (!this.#cancelQuiet) this.#report();
  }

  #report(): void {
    this.#cancelQuiet = undefined;
    if (this.total === this.#reported) return;
    this.context.log.error(this.message, { ...this.#fields, count: this.total - this.#reported });
    this.#reported = this.total;
    this.#cancelQuiet = this.context.clock.after(QUIET_MS, () => this.#report());
  }

  close(): void {
    this.#cancelQuiet?.();
    this.#report();
    this.#cancelQuiet?.();
  }
}
