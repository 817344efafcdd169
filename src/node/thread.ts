/** A worker thread that is started again when it dies, and the channel to it. */
import { MessageChannel, type MessagePort, parentPort, Worker, workerData } from "node:worker_threads";
import { Arena, type ArenaHandle } from "../codec/arena.ts";
import { paceGarbageCollection } from "../codec/garbage.ts";
import { type Clock, sleep, systemClock } from "../common/clock.ts";
import { errorMessage } from "../common/errors.ts";
import type { Log } from "../common/log.ts";
import type { Caller } from "../grid/caller.ts";
import { defineCall } from "../grid/definitions.ts";
import { type Channel, portChannel } from "../grid/port-channel.ts";
import type { Router } from "../grid/router.ts";
import { Profiler, profileThread } from "../services/profiler.ts";

const RESTART_MS = 200;
const IDLE_CHECK_MS = 30_000;
/** A thread that is stuck in a hung drive never exits. */
const STOP_MS = 2000;

/** Changes a part of a running thread's setup in place. */
export const amendSetup = defineCall<{ part: string; changes: object }, void>(162, "thread.amendSetup");

interface ThreadData<Setup> {
  setup: Setup;
  arena: ArenaHandle;
  port: MessagePort;
}

/** One end of a direct channel between a thread and the local drive with this number. */
interface Attachment {
  drive: number;
  port: MessagePort;
}

export interface ThreadOptions<Setup> {
  name: string;
  entry: URL;
  setup: Setup;
  /** Serves the thread's calls. */
  router: Router;
  arena: Arena;
  clock: Clock;
  log: Log;
  onRestart(): void;
}

export class Thread<Setup = unknown> implements Caller {
  #worker!: Worker;
  #channel!: Channel;
  #stopped = false;

  constructor(private readonly options: ThreadOptions<Setup>) {
    this.#start();
  }

  get name(): string {
    return this.options.name;
  }

  readonly call: Caller["call"] = (call, request, options) => this.#channel.call(call, request, options);
  readonly open: Caller["open"] = (stream, opening, options) => this.#channel.open(stream, opening, options);

  #start(): void {
    const { name, entry, setup, router, arena, clock, log, onRestart } = this.options;
    const { port1, port2 } = new MessageChannel();
    const data: ThreadData<Setup> = { setup, arena: arena.share(), port: port2 };
    const channel = portChannel(port1, router, clock, { oncePerTurn: true });
    this.#channel = channel;
    this.#worker = new Worker(entry, { name, workerData: data, transferList: [port2] });
    this.#worker.on("error", (error: Error) => {
      log.error("A thread crashed", { thread: name, cause: errorMessage(error), stack: error.stack });
    });
    this.#worker.on("exit", async () => {
      channel.close();
      arena.reclaim(data.arena);
      if (!this.#stopped) await sleep(clock, RESTART_MS);
      if (this.#stopped) return;
      this.#start();
      onRestart();
    });
  }

  /** Lets this thread call a drive's thread directly. */
  attachTo(driveThread: Thread, drive: number): void {
    const { port1, port2 } = new MessageChannel();
    this.#worker.postMessage({ drive, port: port1 } satisfies Attachment, [port1]);
    driveThread.#worker.postMessage({ drive, port: port2 } satisfies Attachment, [port2]);
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    const exited = new AbortController();
    void this.#worker.terminate().then(() => exited.abort());
    await sleep(this.options.clock, STOP_MS, exited.signal);
  }
}

export interface InsideThread<Setup> {
  setup: Setup;
  arena: Arena;
  clock: Clock;
  main: Caller;
}

/** The other side of a `Thread`. `router` serves the main thread and every attached one. */
export function enterThread<Setup>(
  router: Router,
  onAttach?: (drive: number, channel: Channel) => void,
): InsideThread<Setup> {
  const { setup, arena, port } = workerData as ThreadData<Setup>;
  const noteMessage = paceGarbageCollection({ idleCheckMs: IDLE_CHECK_MS });
  const profiler = new Profiler(systemClock);
  router.onCall(profileThread, (request, { signal }) => profiler.take(request, signal));
  router.onCall(amendSetup, ({ part, changes }) => void Object.assign(setup[part as keyof Setup] as object, changes));
  parentPort?.on("message", (attachment: Attachment) => {
    const channel = portChannel(attachment.port, router, systemClock);
    attachment.port.on("message", noteMessage);
    onAttach?.(attachment.drive, channel);
  });
  const main = portChannel(port, router, systemClock);
  port.on("message", noteMessage);
  return { setup, arena: Arena.attach(arena), clock: systemClock, main };
}
