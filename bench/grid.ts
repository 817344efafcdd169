/** The grid between two processes on loopback, beside a bare WebSocket doing the same work. */
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { WebSocket, WebSocketServer } from "ws";
import { Arena, SLOT_BYTES } from "../src/codec/arena.ts";
import { systemClock } from "../src/common/clock.ts";
import { ignore } from "../src/common/errors.ts";
import { createLog } from "../src/common/log.ts";
import { defineCall, defineStream } from "../src/grid/definitions.ts";
import { GRID_PATH, Mesh, type Peer } from "../src/grid/mesh.ts";
import { Router } from "../src/grid/router.ts";
import { median } from "./report.ts";

type Result = { name: string; unit: string; bunker: number; peer?: number };
/** Works until the given time, and says how many round trips or items it finished. */
type Load = (endsAt: number) => Promise<number>;

const ROUNDS = 5;
const ROUND_MS = 300;
const ITEM_BYTES = 256 * 1024;
const WINDOW = 8;
const REQUEST = { bucket: "0123456789abcdef", key: "photos/2031/summer/0001.jpg", stamp: 1_900_000_000_000 };

const ECHO = defineCall<typeof REQUEST, typeof REQUEST>(1, "echo");
const SINK = defineStream<undefined, Uint8Array, never, number>(2, "sink", WINDOW);

export async function benchGrid(): Promise<Result[]> {
  using near = await listen();
  const farName = Promise.withResolvers<string>();
  const secret = crypto.randomUUID();
  await using child = Bun.spawn([process.execPath, import.meta.filename, near.name], {
    env: { ...process.env, GRID_BENCH_SECRET: secret },
    ipc: farName.resolve,
    onExit: () => farName.reject(new Error("The far end of the grid benchmark stopped")),
  });
  const mesh = near.join(await farName.promise, secret);
  const peer = mesh.peer(await farName.promise);
  await new Promise<void>((resolve, reject) => {
    mesh.onChange(() => peer.online && resolve());
    void child.exited.then(() => reject(new Error(`The grid benchmark could not connect: ${peer.problem}`)));
  });
  const bare = new WebSocket(peer.name.replace("http", "ws"), { perMessageDeflate: false });
  await once(bare, "open");

  const small = Buffer.from(JSON.stringify(REQUEST));
  const item = new Uint8Array(ITEM_BYTES).fill(1);
  const results = [
    await compare("Calls, 1 in flight", "calls/s", 1, calls(peer, 1), bareTrips(bare, small, 1)),
    await compare("Calls, 64 in flight", "calls/s", 1, calls(peer, 64), bareTrips(bare, small, 64)),
    await compare(
      "Stream of 256 KiB items",
      "MB/s",
      ITEM_BYTES / 1e6,
      stream(peer, item),
      bareTrips(bare, item, WINDOW),
    ),
  ];
  bare.terminate();
  mesh.close();
  return results;
}

/** Rounds alternate, so that both sides meet the same noise. The first of each only warms up. */
async function compare(name: string, unit: string, scale: number, grid: Load, bare: Load): Promise<Result> {
  const rate = async (load: Load): Promise<number> => {
    const start = performance.now();
    return ((await load(start + ROUND_MS)) * scale * 1000) / (performance.now() - start);
  };
  const ours: number[] = [];
  const theirs: number[] = [];
  for (let round = 0; round <= ROUNDS; round++) {
    ours.push(await rate(grid));
    theirs.push(await rate(bare));
  }
  return { name, unit, bunker: median(ours.slice(1)), peer: median(theirs.slice(1)) };
}

async function repeat(concurrency: number, endsAt: number, step: () => Promise<unknown>): Promise<number> {
  let count = 0;
  const loop = async (): Promise<void> => {
    for (; performance.now() < endsAt; count++) await step();
  };
  await Promise.all(Array.from({ length: concurrency }, loop));
  return count;
}

function calls(peer: Peer, concurrency: number): Load {
  return (endsAt) => repeat(concurrency, endsAt, () => peer.call(ECHO, REQUEST));
}

function stream(peer: Peer, item: Uint8Array): Load {
  return async (endsAt) => {
    const sink = peer.open(SINK, undefined);
    await repeat(WINDOW, endsAt, () => sink.send(item));
    sink.end();
    return (await sink.result) / ITEM_BYTES;
  };
}

function bareTrips(socket: WebSocket, payload: Uint8Array, concurrency: number): Load {
  return (endsAt) =>
    new Promise((resolve) => {
      let sent = 0;
      let answered = 0;
      socket.removeAllListeners("message").on("message", () => {
        answered++;
        if (performance.now() < endsAt) {
          socket.send(payload);
          sent++;
        } else if (answered === sent) {
          resolve(answered);
        }
      });
      for (; sent < concurrency; sent++) socket.send(payload);
    });
}

/** One port serves the grid and the bare socket, which echoes a small frame and answers a large one with a byte. */
async function listen(): Promise<Disposable & { name: string; join(other: string, secret: string): Mesh }> {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const name = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const router = new Router();
  router.onCall(ECHO, (request) => request);
  router.onStream(SINK, async (_opening, items) => {
    let bytes = 0;
    for await (const item of items) bytes += item.length;
    return bytes;
  });
  const echo = (socket: WebSocket): void => {
    socket.on("error", ignore);
    socket.on("message", (data: Buffer) => socket.send(data.length < ITEM_BYTES ? data : data.subarray(0, 1)));
  };
  const join = (other: string, secret: string): Mesh => {
    const services = { router, arena: Arena.create(SLOT_BYTES), clock: systemClock, log: createLog("text", ignore) };
    const mesh = new Mesh({ self: name, peers: [other], secret, layout: "", ...services });
    const bare = new WebSocketServer({ noServer: true });
    server.on("upgrade", (request, socket, head) => {
      if (request.url === GRID_PATH) mesh.accept(request, socket, head);
      else bare.handleUpgrade(request, socket, head, echo);
    });
    return mesh;
  };
  return { name, join, [Symbol.dispose]: (): void => void server.close() };
}

if (import.meta.main) {
  const [other, secret] = [process.argv[2], process.env.GRID_BENCH_SECRET];
  if (!process.send || !other || !secret) throw new Error("Start this benchmark with: bun run bench grid");
  const far = await listen();
  far.join(other, secret);
  process.on("disconnect", () => process.exit());
  process.send(far.name);
}
