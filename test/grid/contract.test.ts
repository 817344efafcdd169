import { afterEach, beforeEach, describe, expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { MessageChannel } from "node:worker_threads";
import * as fc from "fast-check";
import { Arena, type SharedBytes, SLOT_BYTES } from "../../src/codec/arena.ts";
import { systemClock } from "../../src/common/clock.ts";
import { BunkerError } from "../../src/common/errors.ts";
import type { Caller, Duplex } from "../../src/grid/caller.ts";
import { defineCall, defineStream } from "../../src/grid/definitions.ts";
import { RemoteError, TransportError } from "../../src/grid/errors.ts";
import { portChannel } from "../../src/grid/port-channel.ts";
import type { CallContext, Router } from "../../src/grid/router.ts";
import {
  allOnline,
  ECHO,
  failure,
  HANG,
  MIRROR,
  type NodeOptions,
  nodeNames,
  selfSigned,
  startNode,
  testRouter,
  watch,
} from "./support.ts";

const CALL = defineCall<unknown, unknown>(10, "call");
const STREAM = defineStream<unknown, unknown, unknown, unknown>(11, "stream", 2);

interface Pair {
  caller: Caller;
  callerName: string;
  closeCaller(): void;
  closeHandler(): void;
}

async function overPort(router: Router): Promise<Pair> {
  const { port1, port2 } = new MessageChannel();
  const near = portChannel(port1, testRouter(), systemClock);
  const far = portChannel(port2, router, systemClock);
  return { caller: near, callerName: "local", closeCaller: near.close, closeHandler: far.close };
}

async function overSocket(router: Router, options: NodeOptions, callerDials: boolean): Promise<Pair> {
  const names = nodeNames(2, options.keyPair ? "https" : "http");
  const [callerName, handlerName] = callerDials ? names : names.toReversed();
  const near = await startNode(callerName, names, options);
  const far = await startNode(handlerName, names, { ...options, router });
  await allOnline(near, far);
  const caller = near.mesh.peer(handlerName);
  return { caller, callerName, closeCaller: near[Symbol.dispose], closeHandler: far[Symbol.dispose] };
}

const keyPair = selfSigned();
const tls = { keyPair, trustedCertificates: () => [keyPair.cert] };
const transports: Record<string, (router: Router, arena: Arena) => Promise<Pair>> = {
  "a port": overPort,
  "a socket, from the dialer": (router, arena) => overSocket(router, { arena }, true),
  "a socket, from the acceptor": (router, arena) => overSocket(router, { arena }, false),
  "a TLS socket": (router, arena) => overSocket(router, { arena, ...tls }, true),
};

describe.each(Object.keys(transports))("over %s", (transport) => {
  const arena = Arena.create(SLOT_BYTES);
  let router: Router;
  let pair: Pair;
  let caller: Caller;

  beforeEach(async () => {
    router = testRouter();
    pair = await transports[transport](router, arena);
    caller = pair.caller;
  });
  afterEach(() => {
    pair.closeCaller();
    pair.closeHandler();
  });

  /** Returns once everything sent so far has arrived and been answered. */
  async function settle() {
    await caller.call(ECHO, 0);
    await caller.call(ECHO, 0);
  }

  /** Opens a stream whose handler does whatever the test does with `far`, and ends with `finish`. */
  async function openPuppet(options = {}) {
    const started = Promise.withResolvers<{ far: Duplex<unknown, unknown>; context: CallContext }>();
    const finish = Promise.withResolvers<unknown>();
    router.onStream(STREAM, (_opening, far, context) => {
      started.resolve({ far, context });
      return finish.promise;
    });
    const near = caller.open(STREAM, undefined, options);
    const { far, context } = await started.promise;
    return { near, far, context, finish, up: far[Symbol.asyncIterator](), down: near[Symbol.asyncIterator]() };
  }

  describe("values", () => {
    test("awkward ones come back as they were", async () => {
      const value = {
        absent: undefined,
        nothing: null,
        numbers: [2 ** 53, -(2 ** 53), 2 ** 32, 0x7f, 0.1, Number.POSITIVE_INFINITY],
        strings: ["a\0b", "\uFEFF", `\uFEFF${"long".repeat(100)}`, "😀", ""],
        userKeys: { constructor: "a", toJSON: "b", hasOwnProperty: "c" },
        bytes: Uint8Array.of(1, 2, 3),
      };
      expect(await caller.call(ECHO, value)).toStrictEqual(value);
      expect(await caller.call(ECHO, undefined)).toBeUndefined();
    });

    test("arbitrary strings and numbers come back as they were", async () => {
      const entries = fc.array(fc.tuple(fc.string({ unit: "binary", size: "medium" }), fc.maxSafeInteger()));
      const property = fc.asyncProperty(entries, async (value) =>
        expect(await caller.call(ECHO, value)).toEqual(value),
      );
      await fc.assert(property, { seed: 3, numRuns: 50 });
    });

    test("a __proto__ key sets no prototype", async () => {
      const reply = await caller.call(ECHO, JSON.parse('{"__proto__": {"admin": true}}'));
      expect(Object.getPrototypeOf(reply)).toBe(Object.prototype);
    });

    test.each([100, 40_000, 100_000, 3_000_000])("%d bytes are copied at once and stay valid", async (length) => {
      const original = new Uint8Array(randomBytes(length));
      const scratch = new Uint8Array(new SharedArrayBuffer(length));
      scratch.set(original);
      const replying = caller.call(ECHO, scratch);
      scratch.fill(0);
      const reply = await replying;
      await caller.call(ECHO, scratch);
      expect(reply).toEqual(original);
    });

    test("shared bytes arrive as a reference within a process, and as bytes on a peer", async () => {
      const slot = arena.tryAcquire() as SharedBytes;
      const bytes = slot.slice(7, 3);
      arena.view(bytes).set([4, 5, 6]);
      const reply = await caller.call(ECHO, { nested: [bytes] });
      expect(reply).toStrictEqual({ nested: [transport === "a port" ? bytes : Uint8Array.of(4, 5, 6)] });
      arena.release(slot);
      expect(arena.slotsInUse).toBe(0);
    });

    test.skipIf(transport === "a port")("stale shared bytes fail their own call or stream only", async () => {
      const stale = arena.tryAcquire() as SharedBytes;
      arena.release(stale);
      const live = arena.tryAcquire() as SharedBytes;
      router.onCall(CALL, () => stale);
      expect(await failure(caller.call(ECHO, [live, stale]))).toMatchObject({ code: "StaleBytes" });
      expect(await failure(caller.call(CALL, 0))).toMatchObject({ code: "StaleBytes" });
      const { near, up } = await openPuppet();
      expect(await failure(near.send(stale))).toMatchObject({ code: "StaleBytes" });
      expect(await failure(near.result)).toMatchObject({ code: "StaleBytes" });
      expect(await failure(up.next())).toMatchObject({ code: "Cancelled" });
      arena.release(live);
      expect(arena.slotsInUse).toBe(0);
      expect(await caller.call(ECHO, 1)).toBe(1);
    });

    test("what cannot be sent fails its own call only", async () => {
      router.onCall(CALL, () => new Uint8Array(65 * 2 ** 20));
      expect((await failure(caller.call(ECHO, Symbol()))).message).toContain("symbol");
      expect(await failure(caller.call(CALL, 0))).toMatchObject({
        code: "Overloaded",
        message: expect.stringContaining("64 MiB"),
      });
      expect(await caller.call(ECHO, 1)).toBe(1);
    });
  });

  describe("calls", () => {
    test("start in the order they were made", async () => {
      const seen: unknown[] = [];
      router.onCall(CALL, async (request) => void seen.push((request as unknown[])[0]));
      const numbers = Array.from({ length: 5000 }, (_, index) => index);
      await Promise.all(numbers.map((number) => caller.call(CALL, [number, new Uint8Array((number % 7) * 2000)])));
      expect(seen).toEqual(numbers);
    });

    test("are routed by id and subroute", async () => {
      router.onCall(CALL, () => "one", "drive1");
      router.onCall(CALL, () => "two", "drive2");
      expect(() => router.onCall(CALL, () => "again", "drive2")).toThrow("drive2");
      expect(await caller.call(CALL, 0, { subroute: "drive2" })).toBe("two");
      const unknown = [
        caller.call(CALL, 0),
        caller.call(CALL, 0, { subroute: "drive3" }),
        caller.call(defineCall(999, "newer"), 0),
        caller.call(defineCall(MIRROR.id, "not a stream"), 0),
        caller.open(STREAM, 0).result,
      ];
      for (const error of await Promise.all(unknown.map(failure))) {
        expect(error).toBeInstanceOf(TransportError);
        expect(error.code).toBe("UnknownHandler");
      }
    });

    test("carry a handler's error", async () => {
      router.onCall(CALL, (expected) => {
        if (expected) return Promise.reject(new BunkerError("DiskFull", "No room", { freeBytes: 3 }));
        throw new TypeError("A bug");
      });
      const error = await failure(caller.call(CALL, true));
      expect(error).toBeInstanceOf(RemoteError);
      expect([error.code, error.message, error.details]).toEqual(["DiskFull", "No room", { freeBytes: 3 }]);
      const bug = await failure(caller.call(CALL, false));
      expect([bug.code, bug.message]).toEqual(["Internal", "A bug"]);
      expect(bug.details.stack).toContain("contract.test.ts");
    });

    test("tell the handler who calls", async () => {
      router.onCall(CALL, (_request, { peer }) => peer);
      expect(await caller.call(CALL, 0)).toBe(pair.callerName);
      expect(await caller.call(CALL, 0, { timeoutMs: Infinity })).toBe(pair.callerName);
    });

    test("are not sent once cancelled or out of time", async () => {
      let calls = 0;
      router.onCall(CALL, () => calls++);
      expect((await failure(caller.call(CALL, 0, { signal: AbortSignal.abort() }))).code).toBe("Cancelled");
      expect((await failure(caller.call(CALL, 0, { timeoutMs: 0 }))).code).toBe("DeadlineExceeded");
      await settle();
      expect(calls).toBe(0);
    });

    test("a short deadline is kept beside a long one", async () => {
      const long = watch(caller.call(HANG, 0));
      expect((await failure(caller.call(HANG, 0, { timeoutMs: 5 }))).code).toBe("DeadlineExceeded");
      expect(long.state).toBe("pending");
    });
  });

  const interruptions: [string, string, (controller: AbortController) => void][] = [
    ["a cancellation", "Cancelled", (controller) => controller.abort()],
    ["the deadline", "DeadlineExceeded", () => {}],
    ["closing the caller", "Disconnected", () => pair.closeCaller()],
    ["closing the handler", "Disconnected", () => pair.closeHandler()],
  ];
  describe.each(interruptions)("%s", (_name, code, interrupt) => {
    const timeoutMs = code === "DeadlineExceeded" ? 100 : Infinity;

    test("ends a call on both sides", async () => {
      const started = Promise.withResolvers<void>();
      const aborted = Promise.withResolvers<unknown>();
      router.onCall(CALL, (_request, { signal }) => {
        signal.onabort = () => aborted.resolve(signal.reason);
        started.resolve();
        return aborted.promise;
      });
      const controller = new AbortController();
      const calling = failure(caller.call(CALL, 0, { timeoutMs, signal: controller.signal }));
      await started.promise;
      interrupt(controller);
      expect(await calling).toBeInstanceOf(TransportError);
      expect([await calling, await aborted.promise]).toMatchObject([{ code }, { code }]);
    });

    test("ends a stream on both sides, even while they wait to send", async () => {
      const controller = new AbortController();
      const { near, far, context, up, down } = await openPuppet({ timeoutMs, signal: controller.signal });
      const sends = [1, 2, 3].flatMap((item) => [near.send(item), far.send(item)]);
      interrupt(controller);
      for (const promise of [...sends, near.result]) expect((await failure(promise)).code).toBe(code);
      for (const act of [up.next, down.next, () => far.send(4)]) expect((await failure(act())).code).toBe(code);
      expect(context.signal.aborted).toBe(true);
    });
  });

  describe("streams", () => {
    test("keep small and large items in order, both ways, before the result", async () => {
      const items = Array.from({ length: 60 }, (_, index) => new Uint8Array(index % 3 ? 5 : 1_500_000).fill(index));
      const stream = caller.open(MIRROR, new Uint8Array(5_000_000));
      const sends = items.map((item) => stream.send(item));
      stream.end();
      expect(await Array.fromAsync(stream)).toEqual(items);
      expect(await stream.result).toBe(60);
      await Promise.all(sends);
    });

    test.each(["up", "down"])("%s: a send resolves when the next item is asked for", async (direction) => {
      const { near, far, up, down } = await openPuppet();
      const [sender, receiver] = direction === "up" ? [near, up] : [far, down];
      const sends = ["a", "b"].map((item) => watch(sender.send(item)));
      expect((await receiver.next()).value).toBe("a");
      await settle();
      expect(sends.map(({ state }) => state)).toEqual(["pending", "pending"]);
      expect((await receiver.next()).value).toBe("b");
      await settle();
      expect(sends.map(({ state }) => state)).toEqual(["resolved", "pending"]);
    });

    test("only a window of items is in flight", async () => {
      const { near, up } = await openPuppet();
      const item = { version: 1 };
      for (let count = 0; count < 3; count++) near.send(item);
      await settle();
      item.version = 2;
      const taken = [await up.next(), await up.next(), await up.next()];
      expect(taken.map(({ value }) => value.version)).toEqual([1, 1, 2]);
    });

    test("a handler that returns has finished with what it took, and with nothing else", async () => {
      router.onStream(STREAM, async (_opening, stream) => {
        for await (const item of stream) return item;
      });
      const stream = caller.open(STREAM, 0);
      const [taken, ...rest] = [1, 2, 3].map((item) => stream.send(item));
      expect(await stream.result).toBe(1);
      await taken;
      for (const send of [...rest, stream.send(4)]) expect((await failure(send)).code).toBe("Cancelled");
    });

    test("a handler that throws has not finished with the item it holds", async () => {
      router.onStream(STREAM, async (_opening, stream) => {
        for await (const item of stream) if (item === 2) throw new BunkerError("DiskFull", "No room");
      });
      const stream = caller.open(STREAM, 0);
      const [first, second] = [stream.send(1), stream.send(2)];
      await first;
      for (const promise of [second, Array.fromAsync(stream), stream.result]) {
        expect((await failure(promise)).code).toBe("DiskFull");
      }
    });

    test("a result waits for items that were not awaited, and their sends wait for the reader", async () => {
      const { near, far, finish, down } = await openPuppet();
      const sends = [1, 2, 3].map((item) => far.send(item));
      const [result, lastSend] = [watch(near.result), watch(sends[2])];
      finish.resolve("done");
      await settle();
      expect(result.state).toBe("pending");
      for (const item of [1, 2, 3]) expect((await down.next()).value).toBe(item);
      expect(await near.result).toBe("done");
      await settle();
      expect(lastSend.state).toBe("pending");
      expect((await down.next()).done).toBe(true);
      await Promise.all(sends);
    });

    test("leaving the caller's loop cancels", async () => {
      const { near, far, context } = await openPuppet();
      const send = far.send(1);
      for await (const _item of near) break;
      expect((await failure(send)).code).toBe("Cancelled");
      expect(context.signal.aborted).toBe(true);
    });

    test("cancelling frees the handler's items even after its result", async () => {
      const { near, far, finish } = await openPuppet();
      const send = far.send(1);
      finish.resolve("done");
      await near.result;
      near.cancel();
      expect((await failure(send)).code).toBe("Cancelled");
    });

    test("a cancellation does not overtake a large opening", async () => {
      const outcome = Promise.withResolvers<unknown>();
      router.onStream(STREAM, (_opening, stream) => failure(Array.fromAsync(stream)).then(outcome.resolve));
      caller.open(STREAM, new Uint8Array(10_000_000)).cancel();
      expect(await outcome.promise).toMatchObject({ code: "Cancelled" });
    });
  });
});
