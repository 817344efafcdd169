/** Thousands of clients that stall. They share the bytes that they send, and keep nothing of what they get. */
import type { Socket } from "bun";
import { mapLimited } from "../../src/common/lists.ts";
import { signV4 } from "../iam/sign.ts";
import type { TestServer } from "../support/server.ts";

export interface Visit {
  method: string;
  target: string;
  headers?: Record<string, string | number>;
  /** As much of the body as is ever sent. */
  sends?: Uint8Array;
  /** How often the request is sent, without waiting for a reply. */
  times?: number;
}

/** Fewer than the listener's backlog. */
const CONNECTS_AT_ONCE = 100;

function bytesOf(server: TestServer, { method, target, headers, sends = Buffer.alloc(0), times = 1 }: Visit) {
  const signed = signV4(server, { method, target, headers: { host: "test", ...headers } });
  const lines = Object.entries(signed.headers).map(([name, value]) => `${name}: ${value}\r\n`);
  return Buffer.concat([Buffer.from(`${method} ${target} HTTP/1.1\r\n${lines.join("")}\r\n`.repeat(times)), sends]);
}

export class Crowd {
  /** How often each first reply came, such as `200` or `503 SlowDown`. */
  readonly replies: Record<string, number> = {};
  readonly #sockets: Socket[] = [];

  constructor(private readonly server: TestServer) {}

  async join(count: number, visit: Visit) {
    const bytes = bytesOf(this.server, visit);
    await mapLimited([...Array(count).keys()], CONNECTS_AT_ONCE, () => this.#connect(bytes));
  }

  /** A client stops reading and sending at the first bytes of a reply. */
  async #connect(bytes: Buffer) {
    let sentBytes = 0;
    let isAnswered = false;
    const send = (socket: Socket) => {
      if (!isAnswered && sentBytes < bytes.length) sentBytes += Math.max(0, socket.write(bytes.subarray(sentBytes)));
    };
    const data = (socket: Socket, received: Buffer) => {
      socket.pause();
      if (isAnswered) return;
      isAnswered = true;
      const head = received.toString("latin1", 0, 1000);
      const reply = `${head.split(" ")[1]} ${/Code\W+(\w+)/.exec(head)?.[1] ?? ""}`.trim();
      this.replies[reply] = (this.replies[reply] ?? 0) + 1;
    };
    const { port } = this.server;
    this.#sockets.push(await Bun.connect({ hostname: "127.0.0.1", port, socket: { open: send, drain: send, data } }));
  }

  /** Half of the clients close their connections, and the others reset them. */
  leave() {
    for (const [at, socket] of this.#sockets.splice(0).entries()) {
      if (at % 2) socket.terminate();
      else socket.close();
    }
  }

  [Symbol.dispose]() {
    this.leave();
  }
}
