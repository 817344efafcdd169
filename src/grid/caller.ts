import type { Call, Stream } from "./definitions.ts";

export interface CallOptions {
  /** Picks among the handlers that share an id, such as one per drive. */
  readonly subroute?: string;
  /** For the whole call or stream: one minute by default, `Infinity` for none. */
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
}

/** One end of a stream. When the stream fails, items that arrived but were not yet taken are dropped. */
export interface Duplex<Out, In> extends AsyncIterable<In> {
  /**
   * Resolves when the receiver has finished with the item: it asked for the next one, or ended normally after
   * taking it. Rejects otherwise, but never as an unhandled rejection. Up to a window of items are serialized at once
   * and in flight; later ones wait here, in order.
   */
  send(item: Out): Promise<void>;
}

/** The caller's end. Read it to its end or cancel it; leaving a `for await` early cancels. */
export interface OpenStream<Up, Down, Result> extends Duplex<Up, Down> {
  /** No more items follow those already given to `send`. */
  end(): void;
  cancel(): void;
  /** What the handler returned. It is never an unhandled rejection. */
  readonly result: Promise<Result>;
}

/** Neither method throws, and both serialize their payload before they return. */
export interface Caller {
  call<Request, Reply>(call: Call<Request, Reply>, request: NoInfer<Request>, options?: CallOptions): Promise<Reply>;
  open<Opening, Up, Down, Result>(
    stream: Stream<Opening, Up, Down, Result>,
    opening: NoInfer<Opening>,
    options?: CallOptions,
  ): OpenStream<Up, Down, Result>;
}
