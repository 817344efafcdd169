import { expect, test } from "bun:test";
import { join } from "node:path";
import { MessageChannel, Worker } from "node:worker_threads";
import { Arena, type SharedBytes, SLOT_BYTES } from "../../src/codec/arena.ts";
import { systemClock } from "../../src/common/clock.ts";
import { ignore } from "../../src/common/errors.ts";
import { MAX_EXCHANGES } from "../../src/grid/exchange.ts";
import { portChannel } from "../../src/grid/port-channel.ts";
import { TestProcess } from "../support/process.ts";
import { ECHO, failure, HANG, ManualClock, MIRROR, testRouter, watch } from "./support.ts";

function startWorker() {
  const arena = Arena.create(SLOT_BYTES);
  const gate = new Int32Array(new SharedArrayBuffer(4));
  const { port1, port2 } = new MessageChannel();
  const workerData = { port: port2, arena: arena.share(), gate };
  const worker = new Worker(join(import.meta.dir, "worker.ts"), { workerData, transferList: [port2] });
  worker.on("error", ignore);
  const channel = portChannel(port1, testRouter(), systemClock);
  return { arena, gate, worker, channel, [Symbol.asyncDispose]: async () => void (await worker.terminate()) };
}

function withManualClock() {
  const clock = new ManualClock();
  const { port1, port2 } = new MessageChannel();
  const channel = portChannel(port1, testRouter(), clock);
  portChannel(port2, testRouter(), new ManualClock());
  return { clock, channel, [Symbol.dispose]: channel.close };
}

test("a worker serves calls and streams, and calls back", async () => {
  await using thread = startWorker();
  expect(await thread.channel.call(ECHO, "there and back", { subroute: "call back" })).toBe("there and back");
  const stream = thread.channel.open(MIRROR, 0);
  for (let item = 0; item < 10; item++) stream.send(item);
  stream.end();
  expect(await Array.fromAsync(stream)).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
});

test("a worker writes to the very bytes it is sent", async () => {
  await using thread = startWorker();
  const slot = thread.arena.tryAcquire() as SharedBytes;
  await thread.channel.call(ECHO, slot.slice(1, 2), { subroute: "fill" });
  expect([...thread.arena.view(slot.slice(0, 4))]).toEqual([0, 7, 7, 0]);
});

test.each(["exit", "crash", "terminate"])("calls fail when the worker ends by %s", async (how) => {
  await using thread = startWorker();
  const hanging = failure(thread.channel.call(HANG, 0));
  await thread.channel.call(ECHO, 0);
  if (how === "terminate") await thread.worker.terminate();
  else await failure(thread.channel.call(ECHO, 0, { subroute: how }));
  expect((await hanging).code).toBe("Disconnected");
  expect((await failure(thread.channel.call(ECHO, 0))).code).toBe("Disconnected");
});

test("a reply made before closing is delivered", async () => {
  await using thread = startWorker();
  expect(await thread.channel.call(ECHO, 0, { subroute: "close" })).toBeUndefined();
  expect((await failure(thread.channel.call(ECHO, 0))).code).toBe("Disconnected");
});

test("a blocked worker's backlog is bounded, and drains when it wakes", async () => {
  await using thread = startWorker();
  const { channel, gate } = thread;
  const blocked = channel.call(ECHO, 0, { subroute: "block" });
  const payload = new Uint8Array(8 * 2 ** 20);
  const calls = Array.from({ length: 40 }, () => failure(channel.call(ECHO, payload, { subroute: "nobody" })));
  expect((await calls[39]).code).toBe("Overloaded");
  Atomics.store(gate, 0, 1);
  Atomics.notify(gate, 0);
  await Promise.all([blocked, ...calls]);
  expect(await channel.call(ECHO, 1)).toBe(1);
});

test("calls under way are limited", async () => {
  using pair = withManualClock();
  const calls = Array.from({ length: MAX_EXCHANGES }, () => watch(pair.channel.call(HANG, 0)));
  expect((await failure(pair.channel.call(ECHO, 0))).code).toBe("Overloaded");
  expect(calls.at(-1)?.state).toBe("pending");
});

test("one timer serves all deadlines, and none is left when idle", async () => {
  using pair = withManualClock();
  const { clock, channel } = pair;
  const hanging = watch(channel.call(HANG, 0));
  const endless = watch(channel.call(HANG, 0, { timeoutMs: Infinity }));
  for (let count = 0; count < 100; count++) await channel.call(ECHO, count);
  expect(clock.timersMade).toBe(1);
  await clock.advance(59_900);
  expect(hanging.state).toBe("pending");
  await clock.advance(200);
  expect([hanging.state, endless.state, clock.timers.size]).toEqual(["rejected", "pending", 0]);
});

test("a leading BOM survives without msgpackr's native module", async () => {
  const script = `
    import { isNativeAccelerationEnabled } from "msgpackr";
    import { MessagePacker } from "./src/grid/packing.ts";
    const packer = new MessagePacker();
    const strings = [1, 100, 1000, 70000].map((length) => "\\uFEFF" + "x".repeat(length));
    const value = [strings, strings.map((text) => new TextEncoder().encode(text))];
    const [unpacked] = packer.unpackFrame(new Uint8Array(packer.packMessage(value)));
    console.log(isNativeAccelerationEnabled, Bun.deepEquals(unpacked, value));`;
  await using child = new TestProcess([process.execPath, "-e", script], {
    cwd: join(import.meta.dir, "../.."),
    env: { MSGPACKR_NATIVE_ACCELERATION_DISABLED: "true" },
  });
  await child.finish();
  expect(child.output).toBe("false true\n");
});
