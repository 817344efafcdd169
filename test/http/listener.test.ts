import { afterEach, describe, expect, test } from "bun:test";
import { once } from "node:events";
import { systemClock } from "../../src/common/clock.ts";
import { SetupError } from "../../src/common/errors.ts";
import { createLog } from "../../src/common/log.ts";
import { type Listener, type ListenOptions, listen } from "../../src/http/listener.ts";
import { sendReply } from "../../src/http/reply.ts";
import { receiveBody } from "../../src/http/request-body.ts";
import { untilTrue } from "../support/until.ts";
import { Wire } from "./wire.ts";

const MIB = 1024 * 1024;
const listeners: Listener[] = [];
afterEach(() => Promise.all(listeners.splice(0).map((listener) => listener.drain(0))));

async function start(onRequest: ListenOptions["onRequest"], options: Partial<ListenOptions> = {}) {
  const log = createLog("text", () => {});
  const listener = await listen({ host: "127.0.0.1", port: 0, clock: systemClock, log, onRequest, ...options });
  listeners.push(listener);
  return listener;
}

const answer = (response, body, status = 200) => sendReply(response, { status, headers: {}, body });

/** Refuses `/refuse` unread, and otherwise answers with the length of the body. */
function counter(failures: string[] = []) {
  return async (request, response) => {
    if (request.url === "/refuse") return answer(response, "no", 403);
    if (request.url === "/drop-reader")
      return answer(response, (await receiveBody(request, response).next()).value.subarray(0, 1));
    let bytes = 0;
    try {
      for await (const chunk of receiveBody(request, response)) {
        bytes += chunk.length;
        if (request.url === "/first-chunk") break;
      }
      answer(response, String(bytes));
    } catch (error) {
      failures.push(error.code);
    }
  };
}

/** Streams without end, from one buffer. */
function firehose() {
  const state = { chunks: 0, released: false, failure: "" };
  async function* body() {
    const chunk = new Uint8Array(MIB);
    try {
      for (; ; state.chunks++) yield chunk;
    } finally {
      state.released = true;
    }
  }
  const onRequest = (_request, response) =>
    answer(response, body())?.catch((error) => {
      state.failure = error.code;
    });
  return { state, onRequest };
}

describe("binding", () => {
  test("a taken port is named", async () => {
    const { port } = await start(counter());
    const error = await start(counter(), { port }).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(SetupError);
    expect(error.message).toContain(`port ${port} is already in use`);
  });

  test("an address of another machine is named", async () => {
    await expect(start(counter(), { host: "192.0.2.1" })).rejects.toThrow(
      "192.0.2.1 is not an address of this machine",
    );
  });

  test("an empty host serves IPv4 too", async () => {
    using wire = await Wire.open((await start(counter(), { host: "" })).port);
    wire.sendHead("GET", "/");
    expect((await wire.reply()).status).toBe(200);
  });
});

describe("Expect: 100-continue", () => {
  test("the go-ahead comes when the body is wanted", async () => {
    using wire = await Wire.open((await start(counter())).port);
    wire.sendHead("PUT", "/", { expect: "100-continue", "content-length": 5 });
    expect((await wire.reply()).status).toBe(100);
    wire.send("hello");
    expect((await wire.reply()).text).toBe("5");
  });

  test("any other expectation is ignored", async () => {
    using wire = await Wire.open((await start(counter())).port);
    wire.sendHead("PUT", "/", { expect: "miracles", "content-length": 5 });
    wire.send("hello");
    expect((await wire.reply()).text).toBe("5");
  });

  test("a refusal comes instead, and closes a connection whose body may or may not follow", async () => {
    using wire = await Wire.open((await start(counter())).port);
    wire.sendHead("PUT", "/refuse", { expect: "100-continue", "content-length": 5 });
    expect(await wire.reply()).toMatchObject({ status: 403, headers: { connection: "close" } });
    await untilTrue(() => wire.closed);
  });

  test.each(["/", "/refuse"])("an empty body to %s leaves the connection usable", async (path) => {
    using wire = await Wire.open((await start(counter())).port);
    wire.sendHead("PUT", path, { expect: "100-continue", "content-length": 0 });
    expect((await wire.reply()).status).toBe(100);
    expect((await wire.reply()).headers.connection).toBe("keep-alive");
    wire.sendHead("GET", "/");
    expect((await wire.reply()).status).toBe(200);
  });
});

describe("bodies", () => {
  test.each(["/refuse", "/first-chunk", "/drop-reader"])(
    "what %s leaves unread is not taken for the next request",
    async (path) => {
      using wire = await Wire.open((await start(counter())).port);
      const body = "GET /refuse HTTP/1.1\r\nhost: test\r\n\r\n".repeat(100_000);
      wire.sendHead("PUT", path, { "content-length": body.length });
      wire.send(body);
      await wire.reply();
      wire.sendHead("PUT", "/", { "content-length": 3 });
      wire.send("abc");
      expect((await wire.reply()).text).toBe("3");
    },
  );

  test("a reader that stops holds the sender back, and loses nothing", async () => {
    const resume = Promise.withResolvers();
    let arrived = 0;
    const { port } = await start(async (request, response) => {
      for await (const _ of receiveBody(request, response, (bytes) => (arrived += bytes))) await resume.promise;
      answer(response, String(arrived));
    });
    using wire = await Wire.open(port);
    wire.sendHead("PUT", "/", { "content-length": 64 * MIB });
    wire.send(new Uint8Array(64 * MIB));
    await untilTrue(() => arrived > 0);
    await Bun.sleep(200);
    expect(arrived).toBeLessThan(4 * MIB);
    expect(wire.socket.writableLength).toBeGreaterThan(0);
    resume.resolve();
    expect((await wire.reply()).text).toBe(String(64 * MIB));
  });

  test("a body that is cut off fails its reader", async () => {
    const failures = [];
    const wire = await Wire.open((await start(counter(failures))).port);
    wire.sendHead("PUT", "/", { "content-length": 10 });
    wire.socket.end("abc");
    await untilTrue(() => failures.length > 0);
    expect(failures).toEqual(["ClientDisconnected"]);
  });

  test("a client that stops reading holds the stream back, and frees it by leaving", async () => {
    const { state, onRequest } = firehose();
    const wire = await Wire.open((await start(onRequest)).port);
    wire.socket.pause();
    wire.sendHead("GET", "/");
    await untilTrue(() => state.chunks > 0);
    await Bun.sleep(200);
    expect(state.chunks).toBeLessThan(64);
    wire.socket.destroy();
    await untilTrue(() => state.failure);
    expect(state).toMatchObject({ released: true, failure: "ClientDisconnected" });
  });

  test("a streamed chunk may be overwritten once the next is asked for", async () => {
    const chunk = new Uint8Array(new SharedArrayBuffer(MIB));
    async function* body() {
      for (let index = 0; index < 16; index++) yield chunk.fill(index);
    }
    const { port } = await start((_request, response) => answer(response, body()));
    using wire = await Wire.open(port);
    wire.socket.pause();
    wire.sendHead("GET", "/");
    await Bun.sleep(100);
    wire.socket.resume();
    const expected = Buffer.concat(Array.from({ length: 16 }, (_, index) => Buffer.alloc(MIB, index)));
    expect((await wire.reply()).bytes.equals(expected)).toBe(true);
  });
});

describe("timeouts", () => {
  const idleTimeoutMs = 150;

  test("a client that falls silent in its body is cut off", async () => {
    const failures = [];
    using wire = await Wire.open((await start(counter(failures), { idleTimeoutMs })).port);
    wire.sendHead("PUT", "/", { "content-length": 10 });
    wire.send("abc");
    await untilTrue(() => wire.closed && failures.length > 0);
    expect(failures).toEqual(["ClientDisconnected"]);
  });

  test("a client that never reads is cut off", async () => {
    const { state, onRequest } = firehose();
    using wire = await Wire.open((await start(onRequest, { idleTimeoutMs })).port);
    wire.socket.pause();
    wire.sendHead("GET", "/");
    await untilTrue(() => state.failure);
    expect(state.released).toBe(true);
  });

  test("a slow server is not the client's fault, before the body or after it", async () => {
    const slow = async (request, response) => {
      await Bun.sleep(3 * 500);
      const chunks = await Array.fromAsync(receiveBody(request, response));
      await Bun.sleep(2 * 500);
      answer(response, Buffer.concat(chunks));
    };
    using wire = await Wire.open((await start(slow, { idleTimeoutMs: 500 })).port);
    wire.sendHead("PUT", "/", { "content-length": 3 });
    wire.send("abc");
    expect((await wire.reply()).text).toBe("abc");
  });

  test("between requests, a connection outlasts the idle timeout and a proxy's minute", async () => {
    using wire = await Wire.open((await start(counter(), { idleTimeoutMs: 500 })).port);
    wire.sendHead("GET", "/");
    expect((await wire.reply()).headers["keep-alive"]).toBe("timeout=900");
    await Bun.sleep(1200);
    wire.sendHead("GET", "/");
    expect((await wire.reply()).status).toBe(200);
  });
});

describe("upgrades", () => {
  async function startEcho(options = {}) {
    const { WebSocketServer } = await import("ws");
    const sockets = new WebSocketServer({ noServer: true });
    const onUpgrade = (request, socket, head) =>
      sockets.handleUpgrade(request, socket, head, (peer) => peer.on("message", (data) => peer.send(String(data))));
    return start(counter(), { onUpgrade, ...options });
  }

  test("a WebSocket outlives the idle timeout and the drain, and does not hold it up", async () => {
    const listener = await startEcho({ idleTimeoutMs: 500 });
    const client = new WebSocket(`ws://127.0.0.1:${listener.port}/`);
    await once(client, "open");
    await Bun.sleep(1200);
    await listener.drain(3_600_000);
    client.send("still here");
    expect((await once(client, "message"))[0].data).toBe("still here");
    client.close();
  });

  test("an offer of h2c is an ordinary request", async () => {
    using wire = await Wire.open((await startEcho()).port);
    wire.sendHead("PUT", "/", { connection: "Upgrade, HTTP2-Settings", upgrade: "h2c", "content-length": 3 });
    wire.send("abc");
    expect((await wire.reply()).text).toBe("3");
  });
});

describe("drain", () => {
  test("finishes the requests in progress, closes idle connections and accepts no more", async () => {
    const listener = await start(counter());
    using idle = await Wire.open(listener.port);
    idle.sendHead("GET", "/");
    await idle.reply();
    using busy = await Wire.open(listener.port);
    busy.sendHead("PUT", "/", { expect: "100-continue", "content-length": 3 });
    await busy.reply();

    const drained = listener.drain(3_600_000);
    await untilTrue(() => idle.closed);
    await expect(Wire.open(listener.port)).rejects.toThrow("ECONNREFUSED");
    busy.send("abc");
    expect(await busy.reply()).toMatchObject({ text: "3", headers: { connection: "close" } });
    await drained;
  });

  test("delivers the whole of a reply that the client is slow to take", async () => {
    const asked = Promise.withResolvers();
    const listener = await start((_request, response) => asked.resolve(answer(response, new Uint8Array(16 * MIB))));
    using wire = await Wire.open(listener.port);
    wire.socket.pause();
    wire.sendHead("GET", "/");
    await asked.promise;
    const drained = listener.drain(3_600_000);
    await Bun.sleep(100);
    wire.socket.resume();
    expect((await wire.reply()).bytes.length).toBe(16 * MIB);
    await drained;
  });

  test("cuts off what outlasts it", async () => {
    const listener = await start(counter());
    using wire = await Wire.open(listener.port);
    wire.sendHead("PUT", "/", { expect: "100-continue", "content-length": 3 });
    await wire.reply();
    await listener.drain(50);
    await expect(wire.reply()).rejects.toThrow("closed");
  });
});
