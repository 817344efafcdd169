import type { MessagePort } from "node:worker_threads";
import type { Clock } from "../common/clock.ts";
import { errorMessage } from "../common/errors.ts";
import { Batch } from "./batch.ts";
import type { Caller } from "./caller.ts";
import { Endpoint } from "./endpoint.ts";
import { TransportError } from "./errors.ts";
import { type Link, type Message, startsExchange } from "./messages.ts";
import { MessagePacker } from "./packing.ts";
import type { Router } from "./router.ts";

export interface Channel extends Caller {
  /** Delivers what was already sent, and fails the calls under way at both ends with `Disconnected`. */
  close(): void;
}

const RECEIPT_BYTES = 2 ** 20;
/** Calls that time out stay in the port of a blocked thread, so their number alone does not bound its memory. */
const MAX_UNREAD_BYTES = 256 * 2 ** 20;

/**
 * Calls between two threads. `router` serves the other thread's calls. With `oncePerTurn`, even a lone message waits for
 * the end of the turn. That saves wake-ups, and suits a thread whose turns never block.
 */
export function portChannel(port: MessagePort, router: Router, clock: Clock, { oncePerTurn = false } = {}): Channel {
  const link = new PortLink(port, router, clock, oncePerTurn);
  const { endpoint } = link;
  return {
    call: endpoint.call.bind(endpoint),
    open: endpoint.open.bind(endpoint),
    close: (): void => link.close("The channel was closed"),
  };
}

/** A port message is either a frame of messages, or a receipt: a number of bytes that have been read. */
class PortLink implements Link {
  readonly endpoint: Endpoint;
  private readonly packer = new MessagePacker();
  private readonly batch: Batch;
  private closed = false;
  private unreadBytes = 0;
  private unreceiptedBytes = 0;

  constructor(
    private readonly port: MessagePort,
    router: Router,
    clock: Clock,
    private readonly oncePerTurn: boolean,
  ) {
    this.batch = new Batch(clock, (frame) => this.post(frame));
    this.endpoint = new Endpoint(this, router, clock, "local");
    port.on("message", (data: ArrayBuffer | number) => this.receive(data));
    port.on("close", () => this.close("The other thread closed the channel or ended"));
  }

  send(message: Message): number {
    if (this.closed) return 0;
    if (this.unreadBytes > MAX_UNREAD_BYTES && startsExchange(message)) {
      throw new TransportError("Overloaded", "The other thread is not reading its messages");
    }
    const packed = this.packer.packMessage(message);
    if (!this.batch.add(packed)) this.post(new Uint8Array(packed));
    return 0;
  }

  close(reason: string): void {
    if (this.closed) return;
    this.batch.flush();
    this.closed = true;
    this.port.close();
    this.endpoint.close(reason);
  }

  private post({ buffer }: Uint8Array<ArrayBuffer>): void {
    this.unreadBytes += buffer.byteLength;
    this.port.postMessage(buffer, [buffer]);
  }

  private receive(data: ArrayBuffer | number): void {
    if (typeof data === "number") {
      this.unreadBytes -= data;
      return;
    }
    if (!this.oncePerTurn) this.batch.heard();
    try {
      this.endpoint.receive(this.packer.unpackFromThread(data));
    } catch (error) {
      this.close(`The other thread broke the protocol: ${errorMessage(error)}`);
      return;
    }
    this.unreceiptedBytes += data.byteLength;
    if (this.unreceiptedBytes < RECEIPT_BYTES) return;
    this.port.postMessage(this.unreceiptedBytes);
    this.unreceiptedBytes = 0;
  }
}
