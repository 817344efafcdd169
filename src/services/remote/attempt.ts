/**
 * One HTTP request and its reply. It uses `node:http`, since `fetch` resolves `..` in paths and decompresses bodies.
 * Only time spent waiting for the remote store counts against it, and never that of a slow source or reader.
 */
import type { ClientRequest, IncomingMessage } from "node:http";
import type { Clock } from "../../common/clock.ts";
import { errorCode, ignore } from "../../common/errors.ts";
import { freeReceived } from "../../common/memory.ts";
import { Unreachable } from "./errors.ts";
import type { Payload } from "./payload.ts";

export interface Patience {
  clock: Clock;
  timeoutMs: number;
  /** Asked after each `timeoutMs` of silence. */
  shouldWaitOn(silentMs: number): Promise<boolean>;
  onFailure(error: Unreachable): void;
  onReceived(bytes: number): void;
}

/** Some servers and proxies never give the go-ahead. */
const CONTINUE_MS = 1000;

export class Attempt {
  #isConnected = false;
  #isSent = false;
  #hasReadSource = false;
  #response: IncomingMessage | undefined;
  /** Resolves once the head of the reply is there, and rejects if it never will be. */
  readonly #answered = Promise.withResolvers<IncomingMessage>();
  #interrupt: () => void = ignore;
  #isSettled = false;

  constructor(
    private readonly request: ClientRequest,
    private readonly patience: Patience,
  ) {
    request.on("socket", (socket) => {
      if (request.reusedSocket) this.#isConnected = true;
      else {
        socket.once("encrypted" in socket ? "secureConnect" : "connect", () => {
          this.#isConnected = true;
        });
      }
    });
    request.on("error", this.#answered.reject).on("response", (response) => {
      this.#response = response.on("error", ignore);
      this.#answered.resolve(response);
    });
    const settle = (): void => {
      this.#isSettled = true;
      this.#interrupt();
    };
    this.#answered.promise.then(settle, settle);
  }

  /** Whether it failed on a kept connection that the other side had closed, and its body can still be sent. */
  metStaleConnection(error: unknown): error is Unreachable {
    const isReset = error instanceof Unreachable && ["ECONNRESET", "EPIPE"].includes(error.reason);
    return isReset && this.request.reusedSocket && !this.#hasReadSource;
  }

  /** Resolves at the head of the reply. Whatever the source throws is passed on as it is. */
  async send(content: Payload["content"], expectsContinue: boolean): Promise<IncomingMessage> {
    try {
      if (content instanceof Uint8Array) {
        this.#isSent = true;
        // Given to `end`, a body makes `node:http` garble a Content-Disposition that is not ASCII.
        if (content.length > 0) this.request.write(content);
        this.request.end();
      } else {
        if (expectsContinue) await this.#goAhead();
        await this.#pump(content);
      }
      return await this.#wait(this.#answered.promise);
    } catch (error) {
      this.request.destroy();
      throw error;
    }
  }

  /** A chunk is valid until the next is asked for. Leaving early closes the connection. */
  async *receive(response: IncomingMessage): AsyncGenerator<Buffer> {
    const chunks: AsyncIterator<Buffer> = response[Symbol.asyncIterator]();
    try {
      for (;;) {
        const { done, value } = await this.#wait(chunks.next());
        if (done) return;
        this.patience.onReceived(value.length);
        yield value;
        freeReceived(value);
      }
    } catch (error) {
      if (error instanceof Unreachable) this.patience.onFailure(error);
      throw error;
    } finally {
      this.close();
    }
  }

  /** Keeps the connection if both request and reply are whole. */
  close(): void {
    if (this.#isSent && (this.#response?.complete || this.request.method === "HEAD")) this.#response?.resume();
    else this.request.destroy();
  }

  async #goAhead(): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    const cancel = this.patience.clock.after(CONTINUE_MS, resolve);
    this.#interrupt = resolve;
    this.request.once("continue", resolve).flushHeaders();
    await promise;
    cancel();
  }

  /** Stops at an early reply. */
  async #pump(chunks: AsyncIterable<Uint8Array>): Promise<void> {
    if (this.#isSettled) return;
    this.#hasReadSource = true;
    for await (const chunk of chunks) {
      if (this.#isSettled) return;
      const { promise, resolve } = Promise.withResolvers<void>();
      this.#interrupt = resolve;
      this.request.write(chunk, () => resolve());
      await this.#wait(promise);
    }
    this.#isSent = true;
    this.request.end();
  }

  #wait<Result>(event: Promise<Result>): Promise<Result> {
    const { clock, timeoutMs, shouldWaitOn } = this.patience;
    return new Promise((resolve, reject) => {
      const since = clock.monotonic();
      let isOver = false;
      const fail = (reason: string): void => reject(new Unreachable(reason, this.#isConnected && this.#isSent));
      const onSilence = async (): Promise<void> => {
        const waitsOn = this.#isConnected && (await shouldWaitOn(clock.monotonic() - since));
        if (isOver) return;
        if (waitsOn) cancel = clock.after(timeoutMs, onSilence);
        else fail("no answer in time");
      };
      let cancel = clock.after(timeoutMs, onSilence);
      event
        .then(resolve, (error: unknown) => fail(errorCode(error) ?? "the connection broke"))
        .then(() => {
          isOver = true;
          cancel();
        });
    });
  }
}
