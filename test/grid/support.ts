import { execFileSync } from "node:child_process";
import { once } from "node:events";
import * as http from "node:http";
import * as https from "node:https";
import { Arena, SLOT_BYTES } from "../../src/codec/arena.ts";
import { type Clock, systemClock } from "../../src/common/clock.ts";
import { createLog } from "../../src/common/log.ts";
import { defineCall, defineStream } from "../../src/grid/definitions.ts";
import { Mesh, type MeshOptions } from "../../src/grid/mesh.ts";
import { Router } from "../../src/grid/router.ts";
import { freePort } from "../support/ports.ts";
import { untilTrue } from "../support/until.ts";

export const SECRET = "the cluster's secret";
export const ECHO = defineCall<unknown, unknown>(1, "echo");
export const HANG = defineCall<unknown, unknown>(2, "hang");
export const MIRROR = defineStream<unknown, unknown, unknown, number>(3, "mirror", 4);

/** Serves the three definitions above. */
export function testRouter() {
  const router = new Router();
  router.onCall(ECHO, (request) => request);
  router.onCall(HANG, () => new Promise(() => {}));
  router.onStream(MIRROR, async (_opening, stream) => {
    let count = 0;
    for await (const item of stream) {
      await stream.send(item);
      count++;
    }
    return count;
  });
  return router;
}

/** What the promise rejects with. */
export function failure(promise: Promise<unknown>) {
  return promise.then(
    (value) => Promise.reject(new Error(`Expected a failure, got ${value}`)),
    (error) => error,
  );
}

/** Shows a promise's state without waiting for it. */
export function watch(promise: Promise<unknown>) {
  const watched = { state: "pending" };
  promise.then(
    () => Object.assign(watched, { state: "resolved" }),
    () => Object.assign(watched, { state: "rejected" }),
  );
  return watched;
}

/** Time moves only in `advance`. */
export class ManualClock implements Clock {
  readonly timers = new Set<{ at: number; action: () => void }>();
  timersMade = 0;
  private time = 0;

  now = () => this.time;
  monotonic = () => this.time;
  nextTurn = systemClock.nextTurn;

  after(delayMs: number, action: () => void) {
    const timer = { at: this.time + delayMs, action };
    this.timers.add(timer);
    this.timersMade++;
    return () => void this.timers.delete(timer);
  }

  /** Lets promises settle before it starts and after each timer. */
  async advance(ms: number) {
    const end = this.time + ms;
    for (;;) {
      await new Promise(setImmediate);
      const [next] = [...this.timers].sort((one, other) => one.at - other.at);
      if (!next || next.at > end) break;
      this.timers.delete(next);
      this.time = Math.max(this.time, next.at);
      next.action();
    }
    this.time = end;
  }

  /** As after a suspension: no timer has run. */
  jump(ms: number) {
    this.time += ms;
  }
}

export function selfSigned(subjectAltName = "IP:127.0.0.1") {
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -keyout - -out -".split(" ");
  const names = ["-subj", `/CN=${crypto.randomUUID()}`, "-addext", `subjectAltName=${subjectAltName}`];
  const pem = execFileSync("openssl", [...request, ...names], { encoding: "utf8", stdio: "pipe" });
  const start = pem.indexOf("-----BEGIN CERTIFICATE");
  return { key: pem.slice(0, start), cert: pem.slice(start) };
}

/** In dialing order: each dials those after it. */
export function nodeNames(count: number, scheme = "http") {
  const first = freePort(count);
  return Array.from({ length: count }, (_, index) => `${scheme}://127.0.0.1:${first + index}`);
}

export type NodeOptions = Partial<MeshOptions> & { keyPair?: { key: string; cert: string } };
export type TestNode = Awaited<ReturnType<typeof startNode>>;

/** A mesh behind a real listener. */
export async function startNode(self: string, peers: string[], options: NodeOptions = {}) {
  const server = options.keyPair ? https.createServer(options.keyPair) : http.createServer();
  await once(server.listen(Number(new URL(self).port), "127.0.0.1"), "listening");
  const logs: string[] = [];
  const changes: string[] = [];
  const { router = testRouter(), arena = Arena.create(SLOT_BYTES) } = options;
  const log = createLog("text", (line) => logs.push(line));
  const mesh = new Mesh({
    self,
    peers,
    secret: SECRET,
    layout: "{}",
    clock: systemClock,
    log,
    ...options,
    router,
    arena,
  });
  mesh.onChange((peer) => changes.push(peer.problem ?? "online"));
  server.on("upgrade", (request, socket, head) => mesh.accept(request, socket, head));
  return {
    name: self,
    mesh,
    router,
    server,
    logs,
    changes,
    [Symbol.dispose]() {
      mesh.close();
      server.close();
    },
  };
}

export function allOnline(...nodes: TestNode[]) {
  return untilTrue(() => nodes.every(({ mesh }) => mesh.peers.every((peer) => peer.online)));
}
