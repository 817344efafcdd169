/** `mc admin trace`: the requests of every node as they finish. A slow watcher loses entries and holds up nothing. */
import { sleep } from "../common/clock.ts";
import { ignore } from "../common/errors.ts";
import { defineStream } from "../grid/definitions.ts";
import type { Peer } from "../grid/mesh.ts";
import { notImplemented, S3Error } from "../s3/errors.ts";
import type { FinishedRequest } from "../s3/exchange.ts";
import type { OwnReply } from "../s3/own-routes.ts";
import { Feed } from "../services/feed.ts";
import { type AdminRequest, type AdminRoute, adminRoute } from "./api.ts";
import type { AdminContext } from "./context.ts";
import { durationParameter, timestamp } from "./go-values.ts";
import { type Recorder, TRACE_TYPE, type TraceEntry, traceEntry, traceTypeOf } from "./request-records.ts";

const MAX_WATCHERS = 32;
const MAX_WAITING = 4096;
const ENTRIES_PER_MESSAGE = 64;
const KEEP_ALIVE_MS = 1000;
const REJOIN_MS = 500;
const HOUR_MS = 3_600_000;

interface TraceFilter {
  types: number;
  onlyErrors: boolean;
  thresholdMs: number;
}

/** Each item is some entries, as lines of JSON. */
const traceStream = defineStream<TraceFilter, never, string[], void>(163, "admin.trace", 2);

function parseFilter(query: URLSearchParams): TraceFilter {
  const isOn = (name: string): boolean => query.get(name) === "true" || query.get("all") === "true";
  const types = (isOn("s3") ? TRACE_TYPE.s3 : 0) | (isOn("internal") ? TRACE_TYPE.internal : 0);
  if (types === 0) throw notImplemented("traces of calls other than s3 and internal");
  return {
    types,
    onlyErrors: query.get("err") === "true",
    thresholdMs: durationParameter(query, "threshold", HOUR_MS) ?? 0,
  };
}

export class Tracer {
  readonly #watchers = new Map<Feed<string>, TraceFilter>();

  constructor(private readonly context: Pick<AdminContext, "fleet" | "clock" | "draining">) {
    context.fleet.router.onStream(traceStream, async (filter, stream, { signal }) => {
      this.#checkRoom();
      for await (const lines of this.#watch(new Feed(MAX_WAITING), filter, signal)) {
        for (let at = 0; at < lines.length; at += ENTRIES_PER_MESSAGE)
          await stream.send(lines.slice(at, at + ENTRIES_PER_MESSAGE));
      }
    });
  }

  get isOn(): boolean {
    return this.#watchers.size > 0;
  }

  get route(): AdminRoute {
    return adminRoute({
      method: "GET",
      path: "/trace",
      action: "admin:ServerTrace",
      handle: async (request) => this.#answer(request),
    });
  }

  observe(finished: FinishedRequest, recorder: Recorder): void {
    let line: string | undefined;
    for (const [feed, { types, onlyErrors, thresholdMs }] of this.#watchers) {
      if (!(types & traceTypeOf(finished)) || finished.totalMs < thresholdMs || (onlyErrors && finished.status < 400))
        continue;
      line ??= JSON.stringify(traceEntry(finished, recorder));
      feed.add(line);
    }
  }

  #checkRoom(): void {
    if (this.#watchers.size >= MAX_WATCHERS) throw new S3Error("SlowDown", "Too many traces are running.");
  }

  /** Yields nothing at once, and then whenever there has been nothing for a while. */
  async *#watch(feed: Feed<string>, filter: TraceFilter, signal: AbortSignal): AsyncGenerator<string[]> {
    const { clock, fleet } = this.context;
    this.#watchers.set(feed, filter);
    try {
      yield [];
      while (!signal.aborted) {
        const { items, dropped } = await feed.take(clock, KEEP_ALIVE_MS, signal);
        if (dropped > 0) {
          const error = `${dropped} entries were dropped, as they came faster than they were read.`;
          const gap: TraceEntry = {
            type: TRACE_TYPE.gap,
            nodename: fleet.host,
            funcname: "trace.Dropped",
            time: timestamp(clock.now()),
            error,
          };
          items.push(JSON.stringify(gap));
        }
        yield items;
      }
    } finally {
      this.#watchers.delete(feed);
    }
  }

  /** A peer that is away, or goes away, is followed from when it is back. */
  async #follow(peer: Peer, feed: Feed<string>, filter: TraceFilter, signal: AbortSignal): Promise<void> {
    const relay = async (): Promise<void> => {
      for await (const lines of peer.open(traceStream, filter, { signal, timeoutMs: Number.POSITIVE_INFINITY })) {
        for (const line of lines) feed.add(line);
      }
    };
    while (!signal.aborted) {
      await relay().catch(ignore);
      await sleep(this.context.clock, REJOIN_MS, signal);
    }
  }

  #answer({ query, signal }: AdminRequest): OwnReply {
    const filter = parseFilter(query);
    this.#checkRoom();
    const feed = new Feed<string>(MAX_WAITING);
    for (const peer of this.context.fleet.peers) void this.#follow(peer, feed, filter, signal);
    const batches = this.#watch(feed, filter, signal);
    async function* body(): AsyncGenerator<Uint8Array> {
      for await (const lines of batches) yield Buffer.from(lines.length > 0 ? `${lines.join("\n")}\n` : " ");
    }
    return {
      status: 200,
      headers: { "Content-Type": "text/event-stream" },
      body: body(),
      until: this.context.draining,
    };
  }
}
