import type { IncomingMessage } from "node:http";
import type { Duplex } from "node:stream";
import type { Arena } from "../codec/arena.ts";
import type { Clock } from "../common/clock.ts";
import type { Log } from "../common/log.ts";
import { FramePool } from "./frame-pool.ts";
import {
  digest,
  findConflict,
  type Greeting,
  greetAsAcceptor,
  HANDSHAKE_TIMEOUT_MS,
  type Identity,
  newIdentity,
} from "./handshake.ts";
import { MeshPeer, type Peer } from "./peer.ts";
import type { Router } from "./router.ts";
import { type Dialer, type Wire, webSocketDialer, webSocketUpgrader } from "./wire.ts";

export type { Peer, PeerStats } from "./peer.ts";
export { type Dialer, GRID_PATH } from "./wire.ts";

export interface MeshOptions {
  /** Names are origins, such as `http://host:9000`, spelled alike on every node. */
  self: string;
  /** It may include `self`. */
  peers: readonly string[];
  secret: string;
  /** JSON or text that must be equal on every node. */
  layout: string;
  /** Serves the peers' calls. */
  router: Router;
  arena: Arena;
  clock: Clock;
  log: Log;
  dialer?: Dialer;
  /** PEM certificates to trust besides the system's. */
  trustedCertificates?: () => string[];
}

/** Room for strangers, on top of one handshake per peer. Each can make us hold one frame. */
const SPARE_HANDSHAKES = 64;
const STRANGER_LOG_GAP_MS = 60_000;

/** This node's connections: one to each other node. It starts dialing at once. */
export class Mesh {
  readonly peers: Peer[];
  private readonly identity: Identity;
  private readonly byName = new Map<string, MeshPeer>();
  private readonly byDigest = new Map<string, MeshPeer>();
  private readonly listeners: ((peer: Peer) => void)[] = [];
  /** Accepted wires that have not become connections, oldest first, each with the cancellation of its timeout. */
  private readonly handshakes = new Map<Wire, () => void>();
  private readonly upgrade = webSocketUpgrader((wire, address) => this.acceptWire(wire, address));
  private strangerLoggedAt = Number.NEGATIVE_INFINITY;
  private isClosed = false;

  constructor(private readonly options: MeshOptions) {
    this.identity = newIdentity(options.self, options.layout);
    const peerOptions = {
      ...options,
      identity: this.identity,
      pool: new FramePool(),
      dialer: options.dialer ?? webSocketDialer(options.trustedCertificates),
      changed: (peer: Peer): void => {
        for (const listener of this.listeners) listener(peer);
      },
    };
    for (const name of new Set(options.peers)) {
      if (name === options.self) continue;
      const peer = new MeshPeer(name, peerOptions);
      this.byName.set(name, peer);
      this.byDigest.set(digest(name), peer);
    }
    this.peers = [...this.byName.values()];
  }

  peer(name: string): Peer {
    const peer = this.byName.get(name);
    if (!peer) throw new Error(`${name} is not a peer of ${this.options.self}`);
    return peer;
  }

  /** Tells of every change of a peer's `online` or `problem`. A replaced connection shows as offline, then online. */
  onChange(listener: (peer: Peer) => void): void {
    this.listeners.push(listener);
  }

  /** Takes the `upgrade` event of a `node:http` or `node:https` server. */
  accept(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    if (this.isClosed) socket.destroy();
    else this.upgrade(request, socket, head);
  }

  /** Takes the far end of a wire that a `Dialer` made. */
  acceptWire(wire: Wire, address?: string): void {
    if (this.isClosed) {
      wire.terminate();
      return;
    }
    // The oldest goes, so that idle strangers cannot keep a peer out.
    const [oldest] = this.handshakes.keys();
    if (oldest && this.handshakes.size >= this.peers.length + SPARE_HANDSHAKES) this.dismiss(oldest);
    const ended = (): void => this.dismiss(wire);
    this.handshakes.set(wire, this.options.clock.after(HANDSHAKE_TIMEOUT_MS, ended));
    greetAsAcceptor(wire, this.options.secret, {
      ended,
      refused: (problem, nameDigest) => this.refuse(this.byDigest.get(nameDigest), problem, address),
      greeted: (theirs, answer) => {
        const peer = this.byName.get(theirs.name);
        const ours: Greeting = peer?.greeting() ?? this.identity;
        answer(ours);
        const conflict = findConflict(ours, theirs);
        if (conflict) this.refuse(peer, conflict, theirs.name);
        else if (peer?.arrive(wire, theirs)) this.forget(wire);
      },
    });
  }

  close(): void {
    this.isClosed = true;
    for (const wire of this.handshakes.keys()) this.dismiss(wire);
    for (const peer of this.byName.values()) peer.close();
  }

  private refuse(peer: MeshPeer | undefined, cause: string, from: string | undefined): void {
    const now = this.options.clock.monotonic();
    if (peer && !peer.online) {
      peer.report(cause);
    } else if (now - this.strangerLoggedAt >= STRANGER_LOG_GAP_MS) {
      this.strangerLoggedAt = now;
      this.options.log.warn("Refused a grid connection", { from, cause });
    }
  }

  private dismiss(wire: Wire): void {
    this.forget(wire);
    wire.terminate();
  }

  private forget(wire: Wire): void {
    this.handshakes.get(wire)?.();
    this.handshakes.delete(wire);
  }
}
