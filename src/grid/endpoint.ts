/**
 * The call layer: one end of a channel, on any transport.
 *
 * - Every call and stream ends exactly once: by its handler's answer, its deadline, a cancellation or the channel's end.
 * - Handlers start synchronously, in arrival order.
 * - A call has no timer and no AbortController of its own.
 */
import type { Clock } from "../common/clock.ts";
import type { Caller, CallOptions, OpenStream } from "./caller.ts";
import type { Call, Stream } from "./definitions.ts";
import { ProtocolError, TransportError } from "./errors.ts";
import { deadlineExceeded, ExchangeTable, MAX_EXCHANGES } from "./exchange.ts";
import { IncomingCall, IncomingStream } from "./incoming.ts";
import { checkMessage, Kind, type Link, type Message, type StartMessage } from "./messages.ts";
import { OutgoingCall, OutgoingStream } from "./outgoing.ts";
import type { Router } from "./router.ts";

const DEFAULT_TIMEOUT_MS = 60_000;

export class Endpoint implements Caller {
  private readonly outgoing: ExchangeTable<OutgoingCall>;
  private readonly incoming: ExchangeTable<IncomingCall>;
  private lastId = 0;
  /** Unlike the table, this still counts a handler that was cancelled and has not stopped. */
  private runningHandlers = 0;
  private closedBecause: string | undefined;

  constructor(
    private readonly link: Link,
    private readonly router: Router,
    private readonly clock: Clock,
    private readonly peer: string,
  ) {
    this.outgoing = new ExchangeTable(clock);
    this.incoming = new ExchangeTable(clock);
  }

  call<Request, Reply>(call: Call<Request, Reply>, request: NoInfer<Request>, options?: CallOptions): Promise<Reply> {
    const id = ++this.lastId;
    const timeoutMs = options?.timeoutMs ?? DEFAULT_TIMEOUT_MS;
    const exchange = new OutgoingCall<Reply>(this.outgoing, this.link, id, this.clock.monotonic() + timeoutMs);
    this.start(exchange, [Kind.Call, id, call.id, options?.subroute ?? "", timeoutMs, request], options?.signal);
    return exchange.result;
  }

  open<Opening, Up, Down, Result>(
    stream: Stream<Opening, Up, Down, Result>,
    opening: NoInfer<Opening>,
    options?: CallOptions,
  ): OpenStream<Up, Down, Result> {
    const id = ++this.lastId;
    const timeoutMs = options?.timeoutMs ?? DEFAULT_TIMEOUT_MS;
    const deadline = this.clock.monotonic() + timeoutMs;
    const exchange = new OutgoingStream<Up, Down, Result>(this.outgoing, this.link, id, deadline, stream.window);
    const subroute = options?.subroute ?? "";
    this.start(exchange, [Kind.Open, id, stream.id, subroute, timeoutMs, opening, stream.window], options?.signal);
    return exchange;
  }

  /** Acts on the messages of one frame. It throws only if the other side broke the protocol. */
  receive(values: unknown[]): void {
    const now = this.clock.monotonic();
    for (const value of values) {
      if (this.closedBecause !== undefined) return;
      this.dispatch(checkMessage(value), now);
    }
  }

  /** Fails everything under way, and every later call, with `Disconnected`. */
  close(reason: string): void {
    this.closedBecause = reason;
    const error = new TransportError("Disconnected", reason);
    this.outgoing.abortAll(error);
    this.incoming.abortAll(error);
  }

  private start(exchange: OutgoingCall, message: StartMessage, signal: AbortSignal | undefined): void {
    if (this.closedBecause !== undefined) exchange.fail(new TransportError("Disconnected", this.closedBecause));
    else if (!(message[4] > 0)) exchange.fail(deadlineExceeded());
    else if (this.outgoing.size >= MAX_EXCHANGES) exchange.fail(tooManyCalls());
    else exchange.start(message, signal);
  }

  /** A message for an unknown id crossed the end of its exchange on the way, and is dropped. */
  private dispatch(message: Message, now: number): void {
    switch (message[0]) {
      case Kind.Call:
      case Kind.Open:
        this.serve(message, now + message[4]);
        break;
      case Kind.UpItem:
      case Kind.UpEnd:
      case Kind.DownFinished:
      case Kind.Cancel:
        this.incoming.get(message[1])?.receive(message);
        break;
      default:
        this.outgoing.get(message[1])?.receive(message);
    }
  }

  private serve(message: StartMessage, deadline: number): void {
    const id = message[1];
    if (this.incoming.get(id)) throw new ProtocolError("a call id was used twice");
    const route = this.router.find(message[2], message[3]);
    if (this.runningHandlers >= MAX_EXCHANGES) {
      this.refuse(id, tooManyCalls());
    } else if (message[0] === Kind.Call && route?.call) {
      const exchange = new IncomingCall(this.incoming, this.link, id, deadline, this.peer);
      try {
        this.conclude(exchange, route.call(message[5], exchange));
      } catch (error) {
        exchange.fail(error);
      }
    } else if (message[0] === Kind.Open && route?.stream) {
      const exchange = new IncomingStream(this.incoming, this.link, id, deadline, this.peer, message[6]);
      try {
        this.conclude(exchange, Promise.resolve(route.stream(message[5], exchange, exchange)));
      } catch (error) {
        exchange.fail(error);
      }
    } else {
      const subroute = message[3] && `, subroute "${message[3]}"`;
      this.refuse(id, new TransportError("UnknownHandler", `No such handler: id ${message[2]}${subroute}`));
    }
  }

  /** A handler that answers at once never enters the table. */
  private conclude(exchange: IncomingCall, outcome: unknown): void {
    if (!(outcome instanceof Promise)) {
      exchange.reply(outcome);
      return;
    }
    if (this.closedBecause === undefined) this.incoming.add(exchange);
    else exchange.abort(new TransportError("Disconnected", this.closedBecause));
    this.runningHandlers++;
    outcome.then(
      (value) => {
        this.runningHandlers--;
        exchange.reply(value);
      },
      (error) => {
        this.runningHandlers--;
        exchange.fail(error);
      },
    );
  }

  private refuse(id: number, error: TransportError): void {
    this.link.send([Kind.Refusal, id, error.code, error.message], 0);
  }
}

function tooManyCalls(): TransportError {
  return new TransportError("Overloaded", `More than ${MAX_EXCHANGES} calls are under way on one channel`);
}
