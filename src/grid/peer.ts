/**
 * One other node, and the upkeep of the one connection to it.
 *
 * The node with the smaller name dials. While there is no connection the other one knocks: it dials, shakes hands and
 * hangs up. So both learn what is wrong, and a node that has just started is dialed at once.
 */
import type { Arena } from "../codec/arena.ts";
import type { Clock } from "../common/clock.ts";
import { ignore } from "../common/errors.ts";
import type { Log } from "../common/log.ts";
import type { Caller, CallOptions, OpenStream } from "./caller.ts";
import { Connection, type Traffic } from "./connection.ts";
import type { Call, Stream } from "./definitions.ts";
import { Endpoint } from "./endpoint.ts";
import type { FramePool } from "./frame-pool.ts";
import { findConflict, type Greeting, greetAsDialer, HANDSHAKE_TIMEOUT_MS, type Identity } from "./handshake.ts";
import type { Router } from "./router.ts";
import { type Dialer, describeFailure, type Wire } from "./wire.ts";

/** Totals since this node started. */
export interface PeerStats extends Traffic {
  /** Calls and streams started towards the peer. */
  calls: number;
  /** Connections after the first. */
  reconnects: number;
}

/** Calls to an offline peer fail at once with `Disconnected`. */
export interface Peer extends Caller {
  readonly name: string;
  readonly online: boolean;
  /** Why it is offline. */
  readonly problem?: string;
  readonly stats: Readonly<PeerStats>;
}

export interface PeerOptions {
  identity: Identity;
  secret: string;
  router: Router;
  arena: Arena;
  clock: Clock;
  log: Log;
  dialer: Dialer;
  pool: FramePool;
  changed(peer: Peer): void;
}

const FIRST_REDIAL_MS = 50;
const LONGEST_REDIAL_MS = 2000;
/** A connection that lasts less does not reset the back-off. */
const STEADY_CONNECTION_MS = 2000;
const MAX_LOGGED_PROBLEMS = 16;

export class MeshPeer implements Peer {
  problem: string | undefined = "not connected yet";
  readonly stats: PeerStats = { sentBytes: 0, receivedBytes: 0, calls: 0, reconnects: 0 };
  private readonly weDial: boolean;
  /** A closed endpoint, which fails every call with the current problem. */
  private readonly offline: Endpoint;
  private current: { connection: Connection; incarnation: string; since: number } | undefined;
  private hasConnected = false;
  private attempt: Wire | undefined;
  private attemptCount = 0;
  private wasKnockAnswered = false;
  /** Of the next attempt, or of the running one's timeout. */
  private cancelTimer: () => void = ignore;
  private readonly loggedProblems = new Set<string>();
  private isClosed = false;

  constructor(
    readonly name: string,
    private readonly options: PeerOptions,
  ) {
    this.weDial = options.identity.name < name;
    this.offline = new Endpoint({ send: (): number => 0 }, options.router, options.clock, name);
    this.offline.close(`${name} is offline: ${this.problem}`);
    this.cancelTimer = options.clock.after(0, () => this.dial());
  }

  get online(): boolean {
    return this.current !== undefined;
  }

  call<Request, Reply>(call: Call<Request, Reply>, request: NoInfer<Request>, options?: CallOptions): Promise<Reply> {
    return this.endpointForCall().call(call, request, options);
  }

  open<Opening, Up, Down, Result>(
    stream: Stream<Opening, Up, Down, Result>,
    opening: NoInfer<Opening>,
    options?: CallOptions,
  ): OpenStream<Up, Down, Result> {
    return this.endpointForCall().open(stream, opening, options);
  }

  greeting(): Greeting {
    return { ...this.options.identity, to: this.name, problem: this.problem };
  }

  /** The peer has dialed and passed the handshake. False if that was only a knock, which the peer hangs up. */
  arrive(wire: Wire, theirs: Greeting): boolean {
    if (this.current && this.current.incarnation !== theirs.incarnation) this.current.connection.closed("it restarted");
    if (!this.weDial) {
      this.current?.connection.closed("it dialed again");
      this.connect(wire, theirs);
    } else if (!this.current && !this.attempt) {
      this.dial();
    }
    return !this.weDial;
  }

  /** Notes why the peer is offline. Each cause is logged once until it is back. */
  report(problem: string): void {
    if (this.current || this.isClosed || problem === this.problem) return;
    this.problem = problem;
    this.offline.close(`${this.name} is offline: ${problem}`);
    if (!this.loggedProblems.has(problem) && this.loggedProblems.size < MAX_LOGGED_PROBLEMS) {
      this.loggedProblems.add(problem);
      this.options.log.warn("Peer is offline", { peer: this.name, cause: problem });
    }
    this.options.changed(this);
  }

  close(): void {
    const reason = "This node is shutting down";
    const connection = this.current?.connection;
    this.isClosed = true;
    this.current = undefined;
    this.problem = "this node is shutting down";
    this.endAttempt();
    this.offline.close(reason);
    connection?.close(reason);
  }

  private endpointForCall(): Endpoint {
    this.stats.calls++;
    return this.current?.connection.endpoint ?? this.offline;
  }

  private dial(): void {
    if (this.isClosed) return;
    this.endAttempt();
    const { clock, dialer, secret } = this.options;
    let wire: Wire;
    try {
      wire = dialer(this.name);
    } catch (error) {
      this.retry(describeFailure(error));
      return;
    }
    this.attempt = wire;
    this.cancelTimer = clock.after(HANDSHAKE_TIMEOUT_MS, () => this.retry("no answer"));
    greetAsDialer(wire, secret, this.greeting(), {
      greeted: (theirs) => this.greeted(wire, theirs),
      failed: (problem) => this.retry(problem),
    });
  }

  private greeted(wire: Wire, theirs: Greeting): void {
    const conflict = findConflict(this.greeting(), theirs);
    if (conflict) {
      this.retry(conflict);
    } else if (this.weDial) {
      this.attempt = undefined;
      this.connect(wire, theirs);
    } else {
      // At the first knock, the peer's problem with us may date from before we were up.
      this.retry(this.wasKnockAnswered && theirs.problem ? `it cannot dial this node: ${theirs.problem}` : undefined);
      this.wasKnockAnswered = true;
    }
  }

  private retry(problem: string | undefined): void {
    this.endAttempt();
    this.wasKnockAnswered = false;
    const longestMs = Math.min(FIRST_REDIAL_MS * 2 ** this.attemptCount++, LONGEST_REDIAL_MS);
    this.cancelTimer = this.options.clock.after((longestMs * (1 + Math.random())) / 2, () => this.dial());
    if (problem) this.report(problem);
  }

  private endAttempt(): void {
    this.cancelTimer();
    this.attempt?.terminate();
    this.attempt = undefined;
  }

  private connect(wire: Wire, { incarnation }: Greeting): void {
    if (this.isClosed) {
      wire.terminate();
      return;
    }
    this.endAttempt();
    const { clock, log } = this.options;
    const lost = (reason: string): void => this.lose(reason);
    const connection = new Connection(wire, { ...this.options, peer: this.name, traffic: this.stats, lost });
    this.current = { connection, incarnation, since: clock.monotonic() };
    this.problem = undefined;
    this.loggedProblems.clear();
    if (this.hasConnected) this.stats.reconnects++;
    this.hasConnected = true;
    log.info("Peer is online", { peer: this.name });
    this.options.changed(this);
  }

  private lose(reason: string): void {
    if (this.current && this.options.clock.monotonic() - this.current.since >= STEADY_CONNECTION_MS) {
      this.attemptCount = 0;
    }
    this.current = undefined;
    this.retry(reason);
  }
}
