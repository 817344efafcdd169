import { once } from "node:events";
import { connect, type Socket } from "node:net";

export interface WireReply {
  status: number;
  /** The status line and headers, as they were spelled. */
  head: string;
  headers: Record<string, string>;
  bytes: Buffer;
  text: string;
  /** The `Code` of an XML error. */
  code: string | undefined;
}

/** An HTTP/1.1 client that sends exactly the bytes it is given. */
export class Wire {
  closed = false;
  #received = Buffer.alloc(0);
  #wake = () => {};

  constructor(readonly socket: Socket) {
    socket.on("data", (data: Buffer) => {
      this.#received = Buffer.concat([this.#received, data]);
      this.#wake();
    });
    socket.on("error", () => socket.destroy());
    socket.on("close", () => {
      this.closed = true;
      this.#wake();
    });
  }

  static async open(port: number, host = "127.0.0.1") {
    const socket = connect({ port, host, noDelay: true });
    await once(socket, "connect");
    return new Wire(socket);
  }

  send(bytes: string | Uint8Array) {
    this.socket.write(bytes);
  }

  sendHead(method: string, target: string, headers: Record<string, string | number> = {}) {
    const lines = Object.entries({ host: "test", ...headers }).map(([name, value]) => `${name}: ${value}\r\n`);
    this.send(`${method} ${target} HTTP/1.1\r\n${lines.join("")}\r\n`);
  }

  /** The next reply, interim or final. Rejects if the connection closes first. */
  async reply(method = "GET"): Promise<WireReply> {
    const head = await this.#takeUpTo("\r\n\r\n");
    const [statusLine, ...lines] = head.split("\r\n");
    const status = Number(statusLine.split(" ")[1]);
    const headers = Object.fromEntries(
      lines.map((line) => [line.slice(0, line.indexOf(":")).toLowerCase(), line.slice(line.indexOf(":") + 1).trim()]),
    );
    const bytes = method === "HEAD" ? Buffer.alloc(0) : await this.#takeBody(headers);
    const text = bytes.toString();
    return { status, head, headers, bytes, text, code: /<Code>(\w+)</.exec(text)?.[1] };
  }

  [Symbol.dispose]() {
    this.socket.destroy();
  }

  async #takeBody(headers: Record<string, string>) {
    if (headers["transfer-encoding"] !== "chunked") return this.#take(Number(headers["content-length"] ?? 0));
    const chunks = [];
    do {
      chunks.push(await this.#take(Number.parseInt(await this.#takeUpTo("\r\n"), 16)));
      await this.#take(2);
    } while (chunks.at(-1)?.length);
    return Buffer.concat(chunks);
  }

  async #takeUpTo(mark: string) {
    while (!this.#received.includes(mark)) await this.#more();
    return (await this.#take(this.#received.indexOf(mark) + mark.length)).toString().slice(0, -mark.length);
  }

  async #take(length: number) {
    while (this.#received.length < length) await this.#more();
    const taken = this.#received.subarray(0, length);
    this.#received = this.#received.subarray(length);
    return taken;
  }

  #more() {
    if (this.closed) throw new Error("The connection closed before the reply was whole");
    return new Promise<void>((resolve) => {
      this.#wake = resolve;
    });
  }
}
