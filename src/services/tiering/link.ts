/**
 * One tier as the rest of tiering uses it: objects by id. Promises:
 * - No call waits for ever, whatever the library beneath does.
 * - A failure of the tier is a `TierFailure`, whose message may be shown to any client. A source's is passed on as it is.
 */
import type { Clock } from "../../common/clock.ts";
import { BunkerError, errorCode, errorMessage, ignore } from "../../common/errors.ts";
import type { Transition } from "../../drive/record.ts";
import type { Backend, Range, RemoteObject, Source } from "./backends/backend.ts";
import { remoteNameOf, type TierPlace } from "./settings.ts";

const SILENCE_MS = 30_000;
/** Joining the parts of a large object takes a store minutes. */
const UPLOAD_SILENCE_MS = 10 * 60_000;
const MAX_REASON_LENGTH = 300;

export class TierFailure extends BunkerError<"ServiceUnavailable"> {
  /** For the operator. It may hold addresses. */
  readonly reason: string;

  constructor(tier: string, cause: unknown) {
    super("ServiceUnavailable", `The tier ${tier} cannot be used at the moment.`);
    this.cause = cause;
    this.reason = (errorMessage(cause) || errorCode(cause) || "No cause was given.").slice(0, MAX_REASON_LENGTH);
  }
}

export interface RequestCounts {
  succeeded: number;
  failed: number;
}

type Remote = Pick<Transition, "id" | "version">;

/** Ends a call that makes no progress, or that is no longer wanted. */
class Watch implements Disposable {
  readonly #over = new AbortController();
  readonly signal = this.#over.signal;
  readonly #end = (): void => this.#over.abort(new Error("The call was given up."));
  #cancelTimer: () => void = ignore;

  constructor(
    private readonly clock: Clock,
    private readonly silenceMs: number,
    private readonly wanted?: AbortSignal,
  ) {
    if (wanted?.aborted) this.#end();
    wanted?.addEventListener("abort", this.#end);
  }

  noteProgress(): void {
    this.signal.throwIfAborted();
    this.#cancelTimer();
    this.#cancelTimer = this.clock.after(this.silenceMs, () => this.#over.abort(new Error("No answer came in time.")));
  }

  async waitFor<Result>(start: () => Promise<Result>): Promise<Result> {
    const { promise, resolve, reject } = Promise.withResolvers<Result>();
    const fail = (): void => reject(this.signal.reason);
    this.noteProgress();
    this.signal.addEventListener("abort", fail);
    try {
      start().then(resolve, reject);
      return await promise;
    } finally {
      this.#cancelTimer();
      this.signal.removeEventListener("abort", fail);
    }
  }

  [Symbol.dispose](): void {
    this.#cancelTimer();
    this.wanted?.removeEventListener("abort", this.#end);
    this.#end();
  }
}

export class TierLink {
  constructor(
    readonly name: string,
    private readonly place: TierPlace,
    private readonly backend: Backend,
    private readonly clock: Clock,
    private readonly counts: RequestCounts = { succeeded: 0, failed: 0 },
  ) {}

  #objectOf({ id, version }: Remote): RemoteObject {
    return { name: remoteNameOf(this.place, id), version };
  }

  #failure(cause: unknown): TierFailure {
    this.counts.failed++;
    return new TierFailure(this.name, cause);
  }

  async #call<Result>(
    work: (watch: Watch) => Promise<Result>,
    silenceMs = SILENCE_MS,
    wanted?: AbortSignal,
  ): Promise<Result> {
    using watch = new Watch(this.clock, silenceMs, wanted);
    const result = await watch
      .waitFor(() => work(watch))
      .catch((error: unknown) => Promise.reject(this.#failure(error)));
    this.counts.succeeded++;
    return result;
  }

  /** Resolves to the object's version in the tier, if it has one. */
  async upload(id: string, source: Source, wanted?: AbortSignal): Promise<string | undefined> {
    let sourceFailure: unknown;
    async function* read(watch: Watch, offset: number, length: number): AsyncGenerator<Uint8Array> {
      try {
        for await (const chunk of source.read(offset, length)) {
          watch.noteProgress();
          yield chunk;
        }
      } catch (error) {
        if (error instanceof BunkerError) sourceFailure = error;
        throw error;
      }
    }
    const { name } = this.#objectOf({ id });
    const upload = (watch: Watch): Promise<string | undefined> =>
      this.backend.upload(name, { size: source.size, read: (...range) => read(watch, ...range) }, watch.signal);
    const version = await this.#call(upload, UPLOAD_SILENCE_MS, wanted).catch((error: unknown) =>
      Promise.reject(sourceFailure ?? error),
    );
    return version && version !== "null" ? version : undefined;
  }

  /** Whatever the tier sends, which is yet to be checked. A chunk is valid until the next is asked for. */
  async *read(remote: Remote, range: Range): AsyncGenerator<Uint8Array> {
    using watch = new Watch(this.clock, SILENCE_MS);
    const chunks = this.backend.read(this.#objectOf(remote), range, watch.signal)[Symbol.asyncIterator]();
    try {
      for (;;) {
        const next = await watch
          .waitFor(() => chunks.next())
          .catch((error: unknown) => Promise.reject(this.#failure(error)));
        if (next.done) break;
        yield next.value;
      }
      this.counts.succeeded++;
    } finally {
      // One that hangs would never return.
      chunks.return?.().catch(ignore);
    }
  }

  /** With `mayBeUnfinished`, parts of an upload are looked for too. */
  async remove(remote: Remote, mayBeUnfinished: boolean): Promise<void> {
    const object = this.#objectOf(remote);
    if (mayBeUnfinished) await this.#call(({ signal }) => this.backend.abandon(object.name, signal));
    await this.#call(({ signal }) => this.backend.remove(object, signal));
  }

  hasObjects(): Promise<boolean> {
    return this.#call(({ signal }) => this.backend.hasAny(this.place.prefix, signal));
  }

  close(): void {
    this.backend.close();
  }
}
