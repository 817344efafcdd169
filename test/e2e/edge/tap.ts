import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";

const REQUEST_LINE = /^(GET|HEAD|PUT|POST|DELETE) (\S+) HTTP\/1\.1\r\n/;

interface Hold {
  request: string;
  left: number;
  reached: PromiseWithResolvers<void>;
  released: PromiseWithResolvers<boolean>;
}

/** Stands between an edge and its upstream, notes the requests, and can hold a reply back. */
export class Tap {
  /** Such as `GET /bucket/key bytes=0-9`. */
  readonly requests: string[] = [];
  readonly #server = createServer({ noDelay: true }, (near) => this.#accept(near));
  readonly #sockets = new Set<Socket>();
  #holds: Hold[] = [];

  constructor(private readonly upstreamPort: number) {}

  async listen() {
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    return `http://127.0.0.1:${this.#server.address().port}`;
  }

  /** The requests about this path since the last call. */
  take(path: string) {
    const taken = this.requests.splice(0).filter((request) => request.split(/[ ?]/)[1] === path);
    return taken.map((request) => request.replace(` ${path}`, ""));
  }

  /** Stops the reply to the next such request after so many bytes. `reached` resolves when it is stopped. */
  hold(request: string, afterBytes = 0) {
    const [reached, released] = [Promise.withResolvers<void>(), Promise.withResolvers<boolean>()];
    this.#holds.push({ request, left: afterBytes, reached, released });
    return { reached: reached.promise, release: () => released.resolve(true), cut: () => released.resolve(false) };
  }

  #accept(near: Socket) {
    const far = connect({ port: this.upstreamPort, host: "127.0.0.1", noDelay: true });
    let hold: Hold | undefined;
    for (const socket of [near, far]) this.#sockets.add(socket.on("error", () => near.destroy()));
    near.on("close", () => far.destroy());
    near.on("data", (data: Buffer) => {
      const head = data.toString("latin1", 0, 4096);
      const [, method, target] = REQUEST_LINE.exec(head) ?? [];
      if (!method) return;
      this.requests.push([method, target, /\r\nrange: (\S+)/i.exec(head)?.[1]].filter(Boolean).join(" "));
      hold = this.#holds.find(({ request }) => request === `${method} ${target.split("?")[0]}`);
      this.#holds = this.#holds.filter((other) => other !== hold);
    });
    near.pipe(far);
    const passOn = async () => {
      for await (let data of far) {
        if (hold && data.length > hold.left) {
          near.write(data.subarray(0, hold.left));
          data = data.subarray(hold.left);
          hold.reached.resolve();
          if (!(await hold.released.promise)) return;
          hold = undefined;
        } else if (hold) hold.left -= data.length;
        await new Promise((resolve) => near.write(data, resolve));
      }
    };
    passOn().then(
      () => near.end(),
      () => near.destroy(),
    );
  }

  close() {
    for (const socket of this.#sockets) socket.destroy();
    this.#server.close();
  }
}
