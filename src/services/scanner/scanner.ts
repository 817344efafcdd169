/** What a node's scanner thread does: it scans the sets that the node is steward of, and answers queries. */
import type { Clock } from "../../common/clock.ts";
import { errorCode, errorMessage, ignore } from "../../common/errors.ts";
import { Space } from "../../drive/slot.ts";
import type { Caller } from "../../grid/caller.ts";
import { TRANSPORT_CODES } from "../../grid/errors.ts";
import type { Router } from "../../grid/router.ts";
import { clientOf, serve } from "../../grid/service.ts";
import { noQuorum } from "../../set/erasure-set.ts";
import { StoreError } from "../../set/errors.ts";
import type { SetViews } from "../../set/set-views.ts";
import type { SetAddress } from "../../set/topology.ts";
import { Expirer } from "../lifecycle/expirer.ts";
import { lifecycleCalls, type Task, transitionCalls } from "../lifecycle/protocol.ts";
import { DAY_MS } from "../lifecycle/rules.ts";
import { PACES, Pacer } from "../pacer.ts";
import { FullPass, type Schedule, type Visitor } from "./full-pass.ts";
import { healCheck } from "./heal-check.ts";
import { END_OF_KEYS, rangeOf } from "./key-ranges.ts";
import {
  type DatedPage,
  type Duty,
  hostCalls,
  type ScannerHost,
  scannerCalls,
  summarize,
  tallyStream,
} from "./protocol.ts";
import { Queries } from "./queries.ts";
import { keyReader } from "./read-keys.ts";
import { SetCounter } from "./set-counter.ts";
import { tallyPieces, type UsageQuery } from "./tallies.ts";
import type { Summary } from "./tree.ts";
import type { ScannerCounters } from "./usage-source.ts";

export interface ScannerSettings extends Schedule {
  speed: keyof typeof PACES;
  lifecycleDayMs?: number;
}

export interface ScannerOptions {
  settings: ScannerSettings;
  sets: SetViews;
  main: Caller;
  clock: Clock;
}

interface Post {
  duty: Duty;
  /** While this node is the steward. */
  work?: { counter: SetCounter; stopped: AbortController };
}

function isUnanswered(error: unknown): boolean {
  return TRANSPORT_CODES.some((code) => code === errorCode(error));
}

/** Whatever the change logs may have missed is put right within a pass. */
function recount(counter: SetCounter): Visitor {
  return async ({ bucket, space, from, next }) => {
    if (space === Space.objects) counter.doubt([bucket, from.key, next?.key ?? END_OF_KEYS]);
    return {};
  };
}

export class Scanner {
  readonly #posts = new Map<string, Post>();
  readonly #host: ScannerHost;
  readonly #pacers: Record<"counting" | "passes", Pacer>;
  readonly #walkers: Record<Task, Expirer>;
  readonly #counters: ScannerCounters = {
    objectsScanned: 0,
    versionsScanned: 0,
    directoriesScanned: 0,
    bucketScansStarted: 0,
    bucketScansFinished: 0,
  };

  constructor(private readonly options: ScannerOptions) {
    const { main, settings, clock } = options;
    // A repair takes as long as its objects are large.
    const patiently = { timeoutMs: Number.POSITIVE_INFINITY };
    this.#host = clientOf(hostCalls, main, patiently);
    const pace = PACES[settings.speed];
    this.#pacers = { counting: new Pacer(pace, clock), passes: new Pacer(pace, clock) };
    const walker = (task: Task, calls: typeof lifecycleCalls): Expirer =>
      new Expirer({
        task,
        host: clientOf(calls, main, patiently),
        dayMs: settings.lifecycleDayMs ?? DAY_MS,
        pacer: new Pacer(pace, clock),
        clock,
        reportFailure: this.#reportFailure,
      });
    this.#walkers = { expiry: walker("expiry", lifecycleCalls), transition: walker("transition", transitionCalls) };
  }

  readonly #reportFailure = (chore: string, error: unknown): void =>
    void this.#host.reportFailure({ chore, code: errorCode(error), message: errorMessage(error) }).catch(ignore);

  start(router: Router): void {
    const { main, clock } = this.options;
    const assigned = this.#host.duties().then((duties) => this.#assign(duties));
    const queries = new Queries(
      {
        sets: () => [...this.#posts.values()].map(({ duty: { pool, set } }) => ({ pool, set })),
        tally: (request, signal) => this.#askSteward(request, signal),
        summarize: (request) => main.call(summarize, request),
      },
      clock,
    );
    serve(router, scannerCalls, {
      assign: async (duties) => this.#assign(duties),
      usage: (request) => assigned.then(() => queries.usage(request)),
      bucketUsage: (buckets) => assigned.then(() => queries.bucketUsage(buckets)),
      counters: async () => ({
        ...this.#counters,
        lifecycle: this.#walkers.expiry.counters,
        transitions: this.#walkers.transition.counters,
      }),
    });
    router.onCall(summarize, (request) => this.#summarize(request));
    router.onStream(tallyStream, async (request, stream, { signal }) => {
      await assigned;
      for await (const page of this.#tally(request, signal)) await stream.send(page);
    });
  }

  #assign(duties: Duty[]): void {
    for (const duty of duties) {
      const name = `${duty.pool}/${duty.set}`;
      const post = this.#posts.get(name) ?? { duty };
      this.#posts.set(name, Object.assign(post, { duty }));
      if (duty.isSteward) post.work ??= this.#startWork(post);
      else {
        post.work?.stopped.abort();
        post.work = undefined;
      }
    }
  }

  #startWork(post: Post): Post["work"] {
    const { settings, sets, clock } = this.options;
    const address = { pool: post.duty.pool, set: post.duty.set };
    const [set, host] = [sets.at(address), this.#host];
    const shared = { set, clock, reportFailure: this.#reportFailure };
    const counter = new SetCounter({
      ...shared,
      duty: () => post.duty,
      pace: PACES[settings.speed],
      pacer: this.#pacers.counting,
      counters: this.#counters,
    });
    const visitors = [healCheck(set, address.pool, host), recount(counter)];
    const pass = new FullPass({ ...shared, address, schedule: settings, visitors, host, pacer: this.#pacers.passes });
    const stopped = new AbortController();
    void counter.run(stopped.signal);
    void pass.run(stopped.signal);
    for (const walker of Object.values(this.#walkers)) void walker.run(set, address, stopped.signal);
    return { counter, stopped };
  }

  #counterOf({ pool, set }: SetAddress): SetCounter | undefined {
    return this.#posts.get(`${pool}/${set}`)?.work?.counter;
  }

  /** Any node can count a set from its drives, and does so when the steward is out of reach. */
  async *#askSteward(request: SetAddress & UsageQuery, signal: AbortSignal): AsyncGenerator<DatedPage> {
    let hasAnswered = false;
    try {
      if (this.#counterOf(request)) return yield* this.#tally(request, signal);
      for await (const page of this.options.main.open(tallyStream, request, { signal })) {
        hasAnswered = true;
        yield page;
      }
    } catch (error) {
      if (signal.aborted || !isUnanswered(error)) throw error;
      if (hasAnswered) throw new StoreError("ServiceUnavailable", "A node went away while it was counting. Try again.");
      yield* this.#tally(request, signal);
    }
  }

  async *#tally(request: SetAddress & UsageQuery, signal: AbortSignal): AsyncGenerator<DatedPage> {
    const { sets, clock } = this.options;
    this.#requireQuorum(request);
    await this.#counterOf(request)?.freshen();
    const plan = this.#counterOf(request)?.plan(request);
    const { pieces, scannedAt } = plan ?? { pieces: [rangeOf(request.prefix)], scannedAt: clock.now() };
    for await (const page of tallyPieces(pieces, request, keyReader(sets.at(request)), signal)) {
      yield { ...page, scannedAt };
    }
  }

  #summarize(request: SetAddress & { buckets: number[] }): (Summary | undefined)[] {
    this.#requireQuorum(request);
    return request.buckets.map((bucket) => this.#counterOf(request)?.summary(bucket));
  }

  /** Without one, writes may be going on that this node cannot see. */
  #requireQuorum(address: SetAddress): void {
    const { members, readQuorum } = this.options.sets.at(address);
    if (members.filter(({ online, filling }) => online && !filling).length < readQuorum) throw noQuorum("read");
  }
}
