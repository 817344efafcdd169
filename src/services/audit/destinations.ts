import { appendFile } from "node:fs/promises";
import { rootCertificates } from "node:tls";
import type { Clock } from "../../common/clock.ts";
import { errorCode } from "../../common/errors.ts";
import type { Log } from "../../common/log.ts";
import { ConfigError, labelOf, type Subsystem, type ValuesOf } from "../config/subsystem.ts";
import { type Destination, Outlet } from "./outlet.ts";
import type { AUDIT_FILE, AUDIT_WEBHOOK } from "./subsystems.ts";

const WEBHOOK_LANES = 8;
/** These statuses find fault with the entries themselves, which would hold up all others for ever. */
const REFUSED_FOR_GOOD = [400, 413, 422];
const FLUSH_MS = 3000;
const OWNER_ONLY = { mode: 0o600 };

/** `trusted` are PEM certificates to trust besides the system's. */
export function webhook(values: ValuesOf<typeof AUDIT_WEBHOOK>, trusted: string[]): Destination {
  const { endpoint, auth_token, batch_size, queue_size, http_timeout } = values;
  const type = batch_size === 1 ? "application/json" : "application/x-ndjson";
  const headers = { "Content-Type": type, ...(auth_token && { Authorization: auth_token }) };
  const tls = trusted.length > 0 ? { ca: [...trusted, ...rootCertificates] } : undefined;
  return {
    maxQueued: queue_size,
    maxBatch: batch_size,
    lanes: WEBHOOK_LANES,
    async deliver(lines: string[], closed: AbortSignal): Promise<boolean> {
      const signal = AbortSignal.any([closed, AbortSignal.timeout(http_timeout)]);
      const body = `${lines.join("\n")}\n`;
      const response = await fetch(endpoint, { method: "POST", headers, body, tls, signal, redirect: "manual" });
      await response.body?.cancel();
      if (response.ok || REFUSED_FOR_GOOD.includes(response.status)) return response.ok;
      throw new Error(`It answered ${response.status}.`);
    },
  };
}

/** The file is opened for each batch, so it can be rotated by renaming it. */
export function logFile({ path }: ValuesOf<typeof AUDIT_FILE>): Destination {
  return {
    maxQueued: 100_000,
    maxBatch: 4096,
    lanes: 1,
    deliver: (lines) => appendFile(path, `${lines.join("\n")}\n`, OWNER_ONLY).then(() => true),
  };
}

export async function checkLogFile({ path }: ValuesOf<typeof AUDIT_FILE>): Promise<void> {
  await appendFile(path, "", OWNER_ONLY).catch((error: unknown) => {
    throw new ConfigError(`audit_file path cannot be written to (${errorCode(error)}). Its folder must exist.`);
  });
}

/** Every target of one log. */
export class Outlets {
  readonly #outlets = new Map<string, { subsystem: Subsystem; outlet: Outlet }>();

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  get isOn(): boolean {
    return this.#outlets.size > 0;
  }

  add(line: string): void {
    for (const { outlet } of this.#outlets.values()) outlet.add(line);
  }

  /** Replaces the targets of one subsystem. */
  configure<Values>(
    subsystem: Subsystem,
    targets: ReadonlyMap<string, Values>,
    reach: (values: Values) => Destination,
  ): void {
    const wanted = new Map([...targets].map(([target, values]) => [labelOf(subsystem, target), reach(values)]));
    for (const [label, held] of this.#outlets) {
      if (held.subsystem !== subsystem || wanted.has(label)) continue;
      this.#outlets.delete(label);
      void held.outlet.close(FLUSH_MS);
    }
    for (const [label, destination] of wanted) {
      const outlet = this.#outlets.get(label)?.outlet ?? new Outlet(label, destination, this.clock, this.log);
      outlet.destination = destination;
      this.#outlets.set(label, { subsystem, outlet });
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.#outlets.values()].map(({ outlet }) => outlet.close(FLUSH_MS)));
  }
}
