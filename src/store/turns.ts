/**
 * Small objects and pages of listings travel in messages, and are copied on each thread that they pass. So a set worker
 * gets only as many of them at once as suit its share of the memory, and the others wait their turn.
 */
import type { Caller } from "../grid/caller.ts";
import { setCalls } from "../set/protocol.ts";

const SHORT_PAGE_ENTRIES = 100;

/** In order of arrival. The bound on requests in progress bounds the queue. */
export class Turns {
  #running = 0;
  readonly #waiting: (() => void)[] = [];

  constructor(private readonly limit: number) {}

  async take<Result>(call: () => Promise<Result>): Promise<Result> {
    if (this.#running < this.limit) this.#running++;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      return await call();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#running--;
    }
  }
}

/**
 * `bufferCount` is the worker's share of the transfer buffers, which follow the memory limit.
 * A request that waits is serialized only at its turn, so its bytes must not be on loan.
 */
export function inTurns(worker: Caller, bufferCount: number): Caller {
  const objectCount = Math.max(32, bufferCount);
  const pages = new Turns(Math.max(4, bufferCount / 16));
  const turnsByCall = new Map([
    [setCalls.getObject.id, new Turns(objectCount)],
    [setCalls.putInline.id, new Turns(objectCount)],
    ...[setCalls.listObjects, setCalls.listVersions, setCalls.list].map(({ id }) => [id, pages] as const),
  ]);
  return {
    open: (stream, opening, options) => worker.open(stream, opening, options),
    call(call, request, options) {
      const turns = turnsByCall.get(call.id);
      if (!turns || isSlight(request as Slight)) return worker.call(call, request, options);
      return turns.take(() => worker.call(call, request, options));
    },
  };
}

interface Slight {
  withContent?: boolean;
  query?: { limit: number };
}

function isSlight({ withContent, query }: Slight): boolean {
  return query ? query.limit <= SHORT_PAGE_ENTRIES : withContent === false;
}
