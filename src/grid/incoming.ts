import { BunkerError, errorMessage } from "../common/errors.ts";
import type { Duplex } from "./caller.ts";
import { ProtocolError, TransportError } from "./errors.ts";
import { Exchange, type ExchangeTable } from "./exchange.ts";
import { type FlowOwner, Inflow, Outflow } from "./flow.ts";
import { type CallerMessage, type HandlerMessage, Kind, type Link } from "./messages.ts";
import type { CallContext } from "./router.ts";

const MAX_ERROR_TEXT_LENGTH = 16_384;

/** The handler's side of a call, and the context that the handler is given. */
export class IncomingCall extends Exchange implements CallContext {
  private controller: AbortController | undefined;
  private interruption: { error: unknown } | undefined;

  constructor(
    protected readonly table: ExchangeTable<IncomingCall>,
    link: Link,
    id: number,
    deadline: number,
    readonly peer: string,
  ) {
    super(link, id, deadline);
  }

  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.interruption) this.controller.abort(this.interruption.error);
    return this.controller.signal;
  }

  receive(message: CallerMessage): void {
    if (message[0] !== Kind.Cancel) throw new ProtocolError("a stream message was sent to a single call");
    this.interrupt(new TransportError(message[2], message[3]));
  }

  abort(error: TransportError): void {
    if (this.interruption) return;
    this.post([Kind.Refusal, this.id, error.code, error.message]);
    this.interrupt(error);
  }

  /** The handler returned. */
  reply(value: unknown): void {
    this.table.delete(this.id);
    this.postReply(value);
  }

  /** The handler threw. */
  fail(error: unknown): void {
    if (this.interruption) return;
    this.post(failureMessage(this.id, error));
    this.interrupt(error);
  }

  /** What the handler produced cannot be sent. */
  transmitFailed(error: unknown): void {
    if (error instanceof TransportError) this.abort(error);
    else this.fail(error);
  }

  protected postReply(value: unknown): void {
    if (this.interruption) return;
    try {
      this.post([Kind.Reply, this.id, value]);
    } catch (error) {
      this.transmitFailed(error);
    }
  }

  protected interrupt(error: unknown): void {
    this.table.delete(this.id);
    this.interruption = { error };
    this.controller?.abort(error);
  }
}

/** The handler's side of a stream. It outlives the handler until the caller has finished with every item. */
export class IncomingStream extends IncomingCall implements Duplex<unknown, unknown>, FlowOwner {
  private readonly up: Inflow<unknown>;
  private readonly down: Outflow<unknown>;
  private replied = false;

  constructor(
    table: ExchangeTable<IncomingCall>,
    link: Link,
    id: number,
    deadline: number,
    peer: string,
    window: number,
  ) {
    super(table, link, id, deadline, peer);
    this.up = new Inflow(this, window);
    this.down = new Outflow(this, window);
  }

  send(item: unknown): Promise<void> {
    return this.down.send(item);
  }

  /** Leaving a loop early settles nothing: only the handler's end tells whether the item it held was dealt with. */
  [Symbol.asyncIterator](): AsyncIterator<unknown, undefined> {
    return { next: (): Promise<IteratorResult<unknown, undefined>> => this.up.next() };
  }

  transmit(item: unknown): void {
    this.post([Kind.DownItem, this.id, item]);
  }

  reportFinished(count: number): void {
    this.link.send([Kind.UpFinished, this.id, count], 0);
  }

  override receive(message: CallerMessage): void {
    if (message[0] === Kind.UpItem) this.up.push(message[2]);
    else if (message[0] === Kind.UpEnd) this.up.end();
    else if (message[0] === Kind.DownFinished) this.down.finished(message[2]);
    else super.receive(message);
    this.retireIfDone();
  }

  override reply(value: unknown): void {
    this.up.close();
    this.down.end(() => {
      this.replied = true;
      this.postReply(value);
    });
    this.retireIfDone();
  }

  protected override interrupt(error: unknown): void {
    this.up.fail(error);
    this.down.fail(error);
    super.interrupt(error);
  }

  private retireIfDone(): void {
    if (this.replied && this.down.settled) this.table.delete(this.id);
  }
}

function failureMessage(id: number, error: unknown): HandlerMessage {
  const message = errorMessage(error).slice(0, MAX_ERROR_TEXT_LENGTH);
  if (error instanceof BunkerError) return [Kind.Failure, id, error.code, message, error.details];
  const stack = error instanceof Error ? error.stack?.slice(0, MAX_ERROR_TEXT_LENGTH) : undefined;
  return [Kind.Failure, id, "Internal", message, stack ? { stack } : {}];
}
