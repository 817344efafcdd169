/** Profiles of the calling thread. They hold no contents of memory, where keys and users' data are. */
import { type Clock, sleep } from "../common/clock.ts";
import { BunkerError } from "../common/errors.ts";
import { defineCall } from "../grid/definitions.ts";

const SAMPLE_EVERY_US = 5000;

export interface ProfileRequest {
  cpu: boolean;
  heap: boolean;
  durationMs: number;
}

export interface ProfileFile {
  name: string;
  content: string;
}

export const profileThread = defineCall<ProfileRequest, ProfileFile[]>(161, "thread.profile");

export class Profiler {
  #isBusy = false;

  constructor(private readonly clock: Clock) {}

  /** The heap is counted at the end of the duration. */
  async take({ cpu, heap, durationMs }: ProfileRequest, signal: AbortSignal): Promise<ProfileFile[]> {
    if (this.#isBusy) throw new BunkerError("InvalidRequest", "A profile is being taken already.");
    this.#isBusy = true;
    try {
      const wait = (): Promise<void> => sleep(this.clock, durationMs, signal);
      const sampled = cpu ? await sampleStacks(wait) : await wait();
      return [sampled ?? [], heap ? await countHeap() : []].flat();
    } finally {
      this.#isBusy = false;
    }
  }
}

async function sampleStacks(during: () => Promise<void>): Promise<ProfileFile> {
  const session = new (await import("node:inspector/promises")).Session();
  session.connect();
  try {
    await session.post("Profiler.enable");
    await session.post("Profiler.setSamplingInterval", { interval: SAMPLE_EVERY_US });
    await session.post("Profiler.start");
    await during();
    return { name: "cpu.cpuprofile", content: JSON.stringify((await session.post("Profiler.stop")).profile) };
  } finally {
    session.disconnect();
  }
}

async function countHeap(): Promise<ProfileFile> {
  const { heapSize, heapCapacity, extraMemorySize, objectCount, objectTypeCounts } = (
    await import("bun:jsc")
  ).heapStats();
  const processBytes = process.memoryUsage.rss();
  const counts = { processBytes, heapSize, heapCapacity, extraMemorySize, objectCount, objectTypeCounts };
  return { name: "heap.json", content: JSON.stringify(counts, null, 2) };
}
