import { parentPort, workerData } from "node:worker_threads";
import { Arena, SLOT_BYTES } from "../../src/codec/arena.ts";
import { createHasher } from "../../src/codec/checksums.ts";
import { Codec } from "../../src/codec/codec.ts";
import { slotOf } from "../../src/codec/slot-table.ts";
import { systemClock } from "../../src/common/clock.ts";
import { referenceCrcs, referenceStripe, seededBytes } from "./reference.ts";

const { job, handle, seed, gate, threadCount } = workerData;
const arena = Arena.attach(handle);
const acquire = () => arena.acquire(systemClock, 600_000);

/** Threads start slowly, and would otherwise each finish before the next begins. */
function waitForTheOthers() {
  Atomics.add(gate, 0, 1);
  Atomics.notify(gate, 0);
  for (let seen = Atomics.load(gate, 0); seen < threadCount; seen = Atomics.load(gate, 0)) Atomics.wait(gate, 0, seen);
}

const jobs = {
  /** Counts wrong stripes and checksums. */
  async code() {
    const geometry = { dataShards: 3 + seed, parityShards: 2 };
    const block = seededBytes(seed, 9000 * geometry.dataShards);
    const expected = referenceStripe(block, geometry);
    const expectedCrc = referenceCrcs("CRC64NVME", block).at(-1);
    waitForTheOthers();
    const codec = new Codec(arena);
    const stripe = codec.scratch.subarray(0, expected.length);
    let wrong = 0;
    for (let round = 0; round < 2000; round++) {
      stripe.fill(round).set(block);
      codec.encode(stripe, geometry, block.length);
      codec.reconstruct(stripe.fill(round, 0, 18_000), geometry, 9000, (1 << (geometry.dataShards + 2)) - 4, 3);
      const hasher = createHasher("CRC64NVME", codec);
      hasher.update(block);
      if (Buffer.compare(stripe, expected) !== 0 || hasher.digest().toHex() !== expectedCrc) wrong++;
    }
    return wrong;
  },

  /** Stamps each slot with its ticket, and counts slots that show another while a reference is held. */
  async contend() {
    const stamp = (bytes) => new Float64Array(arena.memory.buffer, bytes.offset, 1);
    const published = new BigUint64Array(gate.buffer, 8, 1);
    const firstOffset = arena.memory.buffer.byteLength - arena.slotCount * SLOT_BYTES;
    let wrong = 0;
    waitForTheOthers();
    for (let round = 0; round < 30_000; round++) {
      const mine = await acquire();
      stamp(mine)[0] = mine.ticket;
      const ticket = Number(Atomics.exchange(published, 0, BigInt(mine.ticket)));
      const theirs = { ticket, offset: firstOffset + slotOf(ticket) * SLOT_BYTES };
      const held = arena.retain(theirs) ? [mine, theirs] : [mine];
      for (const bytes of held) {
        if (stamp(bytes)[0] !== bytes.ticket) wrong++;
        arena.release(bytes);
      }
    }
    return wrong;
  },

  async wait() {
    const waiting = acquire();
    parentPort.postMessage("waiting");
    const slot = await waiting;
    return arena.view(slot)[0];
  },

  async crash() {
    arena.retain(await acquire());
    throw new Error("crashed");
  },
};

parentPort.postMessage(await jobs[job]());
