/** Wires between nodes that behave as TCP does: frames arrive in order, late, or not at all before the wire ends. */
import type { Wire, WireListener } from "../../src/grid/wire.ts";
import type { SimulatedThread } from "./thread.ts";
import type { Random, VirtualTime } from "./virtual-time.ts";

export interface Host {
  name: string;
  thread: SimulatedThread;
  acceptWire(wire: Wire): void;
}

/** One direction between two nodes. */
interface Route {
  /** Frames wait for this moment, as they would be sent again and again. */
  blockedUntil: number;
  jitterMs: number;
}

class WireEnd implements Wire {
  far: WireEnd;
  #listener: WireListener | undefined;
  #isClosed = false;
  #lastArrivalAt = 0;

  constructor(
    private readonly network: Network,
    readonly host: Host,
  ) {}

  listen(listener: WireListener) {
    this.#listener = listener;
  }

  transmit(arrive: () => void) {
    const { time, random } = this.network;
    const { blockedUntil, jitterMs } = this.network.route(this.host.name, this.far.host.name);
    const arrivalAt = Math.max(time.elapsedMs, blockedUntil) + 0.05 + random.next() ** 3 * jitterMs;
    this.#lastArrivalAt = Math.max(this.#lastArrivalAt, arrivalAt);
    time.at(this.#lastArrivalAt, () => this.far.host.thread.enter(arrive));
  }

  send(frame: Uint8Array) {
    if (this.#isClosed || this.host.thread.isDead) return;
    const copy = new Uint8Array(frame);
    this.transmit(() => this.far.#listener?.frame(copy));
  }

  close() {
    if (this.#isClosed) return;
    this.#stop();
    this.transmit(() => this.far.lose());
  }

  terminate() {
    this.close();
  }

  lose() {
    const listener = this.#listener;
    this.#stop();
    listener?.closed("connection closed");
  }

  #stop() {
    this.#isClosed = true;
    this.#listener = undefined;
    this.network.ends.delete(this);
  }
}

export class Network {
  readonly hosts = new Map<string, Host>();
  readonly ends = new Set<WireEnd>();
  readonly #routes = new Map<string, Map<string, Route>>();

  constructor(
    readonly time: VirtualTime,
    readonly random: Random,
  ) {}

  route(from: string, to: string) {
    const routes = this.#routes.getOrInsertComputed(from, () => new Map());
    return routes.getOrInsertComputed(to, (): Route => ({ blockedUntil: 0, jitterMs: 1 }));
  }

  dial(from: Host, name: string) {
    const to = this.hosts.get(name);
    if (!to || to.thread.isDead) throw Object.assign(new Error("refused"), { code: "ECONNREFUSED" });
    const [near, far] = [new WireEnd(this, from), new WireEnd(this, to)];
    [near.far, far.far] = [far, near];
    this.ends.add(near).add(far);
    near.transmit(() => to.acceptWire(far));
    return near;
  }

  /** Ends a connection at one side. What was on its way there is lost. */
  reset(at: string, to: string) {
    for (const end of [...this.ends]) {
      if (end.host.name !== at || end.far.host.name !== to) continue;
      end.host.thread.enter(() => end.lose());
      end.transmit(() => end.far.lose());
    }
  }

  /** What the kernel does for a process that was killed. After a power cut nobody says anything. */
  hangUp(host: Host) {
    for (const end of [...this.ends]) if (end.host === host) end.close();
  }
}
