/**
 * Talks to the targets, on a thread of its own: their libraries may be slow, and may crash. Promises:
 * - Nothing counts as delivered before the target has acknowledged it.
 * - A connection that has failed or is late is never used again.
 * - No cause that it gives holds a secret of the setup.
 */
import type { Clock } from "../../common/clock.ts";
import { errorCode, errorMessage, ignore } from "../../common/errors.ts";
import { within } from "../../common/within.ts";
import type { Receipt } from "./protocol.ts";
import { type TargetSetup, targetOf } from "./subsystems.ts";
import { connectTo } from "./targets/connect.ts";
import { CONNECT_MS, type Link, type Message, messageOf, Refusal, SEND_MS, type Surroundings } from "./targets/link.ts";

/** After this long, what has arrived is reported, so that a crash repeats little. */
const REPORT_MS = 1000;
const MAX_CAUSE_LENGTH = 400;
const SECRET_FIELD = /password|token/;

interface Connection {
  setup: TargetSetup;
  /** Aborting it closes the link, or gives up on making it. */
  life: AbortController;
  link: Promise<Link>;
}

function secretsIn(values: object): string[] {
  return Object.entries(values).flatMap(([name, value]): string[] => {
    if (typeof value === "object" && value !== null) return secretsIn(value);
    if (typeof value !== "string") return [];
    // A webhook's URL often has its token in the path or the query.
    if (name === "endpoint") return [value];
    return SECRET_FIELD.test(name) && value !== "" ? [value, encodeURIComponent(value)] : [];
  });
}

/** Libraries wrap the error that tells the cause in others that do not. */
function explain(error: unknown, depth = 0): string {
  const { errors, cause } = (error ?? {}) as { errors?: unknown[]; cause?: unknown };
  const inner = depth < 4 ? (errors?.at?.(-1) ?? cause) : undefined;
  const own = errorMessage(error) || (errorCode(error) ?? "");
  const innerText = inner ? explain(inner, depth + 1) : "";
  return own.includes(innerText) ? own : `${own} ${innerText}`.trim();
}

function causeOf(error: unknown, { values }: TargetSetup): string {
  const blanked = secretsIn(values).reduce((text, secret) => text.replaceAll(secret, "*****"), explain(error));
  return blanked.slice(0, MAX_CAUSE_LENGTH) || "It failed without a reason.";
}

export class Courier {
  readonly #connections = new Map<string, Connection>();

  /** `trusted` gives the certificates to trust besides the system's. */
  constructor(
    private readonly clock: Clock,
    private readonly trusted: Surroundings["trusted"],
  ) {}

  async #inTime<Result>(work: Promise<Result>, patienceMs: number): Promise<Result> {
    const answer = await within(
      work.then((result) => ({ result })),
      patienceMs,
      this.clock,
    );
    if (!answer) throw new Error(`It did not answer in ${patienceMs / 1000} s.`);
    return answer.result;
  }

  #connect(setup: TargetSetup): Connection {
    const life = new AbortController();
    const opening = connectTo(setup, { trusted: this.trusted, closed: life.signal, clock: this.clock });
    life.signal.addEventListener("abort", () => void opening.then((link) => link.close()).catch(ignore));
    return { setup, life, link: this.#inTime(opening, CONNECT_MS + 1000) };
  }

  hangUp(target: string): void {
    this.#connections.get(target)?.life.abort();
    this.#connections.delete(target);
  }

  async probe(setup: TargetSetup): Promise<string | undefined> {
    const { life, link } = this.#connect(setup);
    try {
      await this.#inTime(
        link.then(({ check }) => check?.()),
        CONNECT_MS + 2000,
      );
      return undefined;
    } catch (error) {
      return causeOf(error, setup);
    } finally {
      life.abort();
    }
  }

  async deliver(setup: TargetSetup, records: string[], signal: AbortSignal): Promise<Receipt> {
    const target = targetOf(setup);
    if (!Bun.deepEquals(this.#connections.get(target)?.setup, setup)) this.hangUp(target);
    const connection = this.#connections.get(target) ?? this.#connect(setup);
    this.#connections.set(target, connection);
    const giveUp = (): void => {
      if (this.#connections.get(target) === connection) this.hangUp(target);
    };
    signal.addEventListener("abort", giveUp);
    const receipt: Receipt = { done: 0, refusals: [] };
    try {
      await this.#send(await connection.link, records, receipt, setup);
    } catch (error) {
      giveUp();
      receipt.problem = causeOf(error, setup);
    } finally {
      signal.removeEventListener("abort", giveUp);
    }
    return receipt;
  }

  async #send(link: Link, records: string[], receipt: Receipt, setup: TargetSetup): Promise<void> {
    const reportAt = this.clock.monotonic() + REPORT_MS;
    let batchSize = link.maxBatch;
    do {
      const batch = records.slice(receipt.done, receipt.done + batchSize);
      try {
        const messages: Message[] = batch.map(messageOf);
        await this.#inTime(link.send(messages), SEND_MS);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        // Sent singly, only the event that is at fault is lost.
        batchSize = 1;
        if (batch.length > 1) continue;
        receipt.refusals.push(causeOf(error, setup));
      }
      receipt.done += batch.length;
    } while (receipt.done < records.length && (receipt.done === 0 || this.clock.monotonic() < reportAt));
  }
}
