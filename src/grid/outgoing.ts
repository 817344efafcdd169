import { errorMessage, ignore } from "../common/errors.ts";
import type { OpenStream } from "./caller.ts";
import { ProtocolError, RemoteError, TransportError } from "./errors.ts";
import { Exchange, type ExchangeTable } from "./exchange.ts";
import { type FlowOwner, Inflow, Outflow } from "./flow.ts";
import { type HandlerMessage, Kind, type Link, type StartMessage } from "./messages.ts";

/** The caller's side of a call. */
export class OutgoingCall<Result = unknown> extends Exchange {
  private readonly outcome = Promise.withResolvers<unknown>();
  private signal: AbortSignal | undefined;

  constructor(
    private readonly table: ExchangeTable<OutgoingCall>,
    link: Link,
    id: number,
    deadline: number,
  ) {
    super(link, id, deadline);
  }

  get result(): Promise<Result> {
    return this.outcome.promise as Promise<Result>;
  }

  start(message: StartMessage, signal: AbortSignal | undefined): void {
    try {
      if (signal?.aborted) throw cancelled();
      this.post(message);
    } catch (error) {
      this.fail(error);
      return;
    }
    this.table.add(this);
    this.signal = signal;
    signal?.addEventListener("abort", this);
  }

  /** Makes the call its own abort listener, which saves a closure. */
  handleEvent(): void {
    this.abort(cancelled());
  }

  receive(message: HandlerMessage): void {
    if (message[0] === Kind.Reply) this.succeed(message[2]);
    else if (message[0] === Kind.Failure) this.fail(new RemoteError(message[2], message[3], message[4]));
    else if (message[0] === Kind.Refusal) this.fail(new TransportError(message[2], message[3]));
    else throw new ProtocolError("a stream message was sent to a single call");
  }

  abort(error: TransportError): void {
    if (this.table.get(this.id) !== this) return;
    this.post([Kind.Cancel, this.id, error.code, error.message]);
    this.fail(error);
  }

  fail(error: unknown): void {
    this.retire();
    this.outcome.reject(error);
  }

  protected succeed(value: unknown): void {
    if (this.mayRetire()) this.retire();
    this.outcome.resolve(value);
  }

  protected mayRetire(): boolean {
    return true;
  }

  protected retire(): void {
    this.table.delete(this.id);
    this.signal?.removeEventListener("abort", this);
  }
}

/** The caller's side of a stream. It outlives the handler's reply until the last item has been finished with. */
export class OutgoingStream<Up, Down, Result>
  extends OutgoingCall<Result>
  implements OpenStream<Up, Down, Result>, FlowOwner
{
  private readonly up: Outflow<Up>;
  private readonly down: Inflow<Down>;
  private replied = false;

  constructor(table: ExchangeTable<OutgoingCall>, link: Link, id: number, deadline: number, window: number) {
    super(table, link, id, deadline);
    this.up = new Outflow(this, window);
    this.down = new Inflow(this, window);
    this.result.catch(ignore);
  }

  send(item: Up): Promise<void> {
    return this.up.send(item);
  }

  end(): void {
    this.up.end(() => this.post([Kind.UpEnd, this.id]));
  }

  cancel(): void {
    if (!this.mayRetire()) this.abort(cancelled());
  }

  [Symbol.asyncIterator](): AsyncIterator<Down, undefined> {
    return {
      next: (): Promise<IteratorResult<Down, undefined>> => this.down.next(),
      return: async (): Promise<IteratorResult<Down, undefined>> => {
        this.cancel();
        return { done: true, value: undefined };
      },
    };
  }

  transmit(item: unknown): void {
    this.post([Kind.UpItem, this.id, item]);
  }

  transmitFailed(error: unknown): void {
    this.post([Kind.Cancel, this.id, "Cancelled", errorMessage(error)]);
    this.fail(error);
  }

  reportFinished(count: number): void {
    this.link.send([Kind.DownFinished, this.id, count], 0);
    if (this.mayRetire()) this.retire();
  }

  override receive(message: HandlerMessage): void {
    if (message[0] === Kind.DownItem) this.down.push(message[2] as Down);
    else if (message[0] === Kind.UpFinished) this.up.finished(message[2]);
    else super.receive(message);
  }

  override fail(error: unknown): void {
    super.fail(error);
    this.up.fail(error);
    this.down.fail(error);
  }

  protected override succeed(value: unknown): void {
    this.replied = true;
    super.succeed(value);
    this.up.abandon();
    this.down.end();
  }

  protected override mayRetire(): boolean {
    return this.replied && this.down.unfinished === 0;
  }
}

function cancelled(): TransportError {
  return new TransportError("Cancelled", "The caller cancelled");
}
