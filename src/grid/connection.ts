/**
 * The call layer on an authenticated wire.
 *
 * - Small messages keep their order, and wait behind at most one window of bulk bytes.
 * - A bulk message never overtakes anything, and the messages of one call or stream keep their order.
 * - The socket holds a bounded number of bytes. The receiver's receipts say how many, since `bufferedAmount` does not.
 * - Silence is counted in pings sent, not in time, so a node that was itself paused does not blame its peers.
 */
import type { Arena } from "../codec/arena.ts";
import type { Clock } from "../common/clock.ts";
import { errorMessage } from "../common/errors.ts";
import { Batch } from "./batch.ts";
import { Endpoint } from "./endpoint.ts";
import { ProtocolError, TransportError } from "./errors.ts";
import type { FramePool } from "./frame-pool.ts";
import { cutIntoPieces, FrameType, PieceJoiner, type Receipt, readReceipt, receiptFrame } from "./frames.ts";
import { Lane } from "./lane.ts";
import { Kind, type Link, type Message, startsExchange } from "./messages.ts";
import { MessagePacker } from "./packing.ts";
import type { Router } from "./router.ts";
import type { Wire, WireListener } from "./wire.ts";

const MIB = 2 ** 20;
const MAX_SMALL_MESSAGE_BYTES = 32 * 1024;
const SMALL_WINDOW_BYTES = 8 * MIB;
const BULK_WINDOW_BYTES = 2 * MIB;
const RECEIPT_EVERY_BYTES = MIB / 2;
/** Past the first limit no new work starts, so that work under way rarely meets the second. */
const SMALL_QUEUE_LIMITS = { startBytes: 32 * MIB, hardBytes: 256 * MIB };
const BULK_QUEUE_LIMITS = { startBytes: 256 * MIB, hardBytes: 512 * MIB };
const PING_INTERVAL_MS = 1000;
const MAX_SILENT_PINGS = 5;

export interface Traffic {
  sentBytes: number;
  receivedBytes: number;
}

export interface ConnectionOptions {
  peer: string;
  router: Router;
  arena: Arena;
  clock: Clock;
  pool: FramePool;
  traffic: Traffic;
  /** The connection ended by itself. Its calls fail after this returns. */
  lost(reason: string): void;
}

export class Connection implements Link, WireListener {
  readonly endpoint: Endpoint;
  private readonly packer: MessagePacker;
  private readonly batch: Batch;
  private readonly small = new Lane(SMALL_WINDOW_BYTES);
  private readonly bulk = new Lane(BULK_WINDOW_BYTES);
  private readonly joiner = new PieceJoiner();
  private readonly received: Receipt = { batchBytes: 0, pieceBytes: 0 };
  private unreceiptedBytes = 0;
  private silentPings = 0;
  private cancelPing: () => void;
  private isClosed = false;

  constructor(
    private readonly wire: Wire,
    private readonly options: ConnectionOptions,
  ) {
    const { arena, clock, peer, router } = options;
    this.packer = new MessagePacker(arena);
    this.batch = new Batch(clock, (frame) => this.sendBatch(frame), [FrameType.Batch]);
    this.endpoint = new Endpoint(this, router, clock, peer);
    this.cancelPing = clock.after(PING_INTERVAL_MS, this.ping);
    wire.listen(this);
  }

  send(message: Message, after: number): number {
    if (this.isClosed) return 0;
    if (this.small.queuedBytes > SMALL_QUEUE_LIMITS.startBytes && startsExchange(message)) throw this.overloaded();
    if (this.bulk.queuedBytes > BULK_QUEUE_LIMITS.startBytes && message[0] === Kind.Open) throw this.overloaded();
    const packed = this.packer.packMessage(message);
    if (packed.length > MAX_SMALL_MESSAGE_BYTES) {
      const { startBytes, hardBytes } = BULK_QUEUE_LIMITS;
      if (this.bulk.queuedBytes > (startsExchange(message) ? startBytes : hardBytes)) throw this.overloaded();
    } else if (!this.bulk.holds(after)) {
      this.batch.add(packed);
      return 0;
    }
    const pieces = cutIntoPieces(packed, this.options.pool);
    this.batch.flush();
    let place = 0;
    for (const piece of pieces) place = this.bulk.add(piece);
    this.drain();
    return place;
  }

  frame(frame: Uint8Array): void {
    this.silentPings = 0;
    this.options.traffic.receivedBytes += frame.length;
    try {
      this.read(frame);
    } catch (error) {
      this.closed(`protocol error: ${errorMessage(error)}`);
    }
  }

  closed(reason: string): void {
    if (this.isClosed) return;
    this.stop();
    this.wire.terminate();
    this.options.lost(reason);
    this.endpoint.close(`Lost the connection to ${this.options.peer}: ${reason}`);
  }

  /** Closes on purpose, after the small messages sent so far. */
  close(reason: string): void {
    this.batch.flush();
    this.stop();
    this.wire.close();
    this.endpoint.close(reason);
  }

  private stop(): void {
    this.isClosed = true;
    this.cancelPing();
    this.small.clear();
    this.bulk.clear();
  }

  private read(frame: Uint8Array): void {
    if (frame[0] === FrameType.Receipt) {
      const receipt = readReceipt(frame);
      this.small.confirm(receipt.batchBytes);
      this.bulk.confirm(receipt.pieceBytes);
      this.drain();
      return;
    }
    if (frame[0] === FrameType.Batch) this.received.batchBytes += frame.length;
    else if (frame[0] === FrameType.Piece) this.received.pieceBytes += frame.length;
    else throw new ProtocolError("unknown frame type");
    if (this.small.queuedBytes > SMALL_QUEUE_LIMITS.hardBytes) throw new ProtocolError("it calls but reads no replies");
    this.unreceiptedBytes += frame.length;
    if (this.unreceiptedBytes >= RECEIPT_EVERY_BYTES) this.sendReceipt();
    this.batch.heard();
    const packed = frame[0] === FrameType.Batch ? frame.subarray(1) : this.joiner.add(frame);
    if (packed) this.endpoint.receive(this.packer.unpackFrame(packed));
  }

  private sendBatch(frame: Uint8Array): void {
    if (this.isClosed) return;
    this.small.add(frame);
    this.drain();
  }

  private drain(): void {
    for (;;) {
      const frame = this.small.queuedBytes > 0 ? this.small.take() : this.bulk.take();
      if (!frame) return;
      this.write(frame);
      if (frame[0] === FrameType.Piece) this.options.pool.giveBack(frame);
    }
  }

  private sendReceipt(): void {
    this.unreceiptedBytes = 0;
    this.write(receiptFrame(this.received));
  }

  private write(frame: Uint8Array): void {
    this.options.traffic.sentBytes += frame.length;
    this.wire.send(frame);
  }

  private readonly ping = (): void => {
    if (++this.silentPings > MAX_SILENT_PINGS) {
      this.closed("no answer to pings");
      return;
    }
    this.sendReceipt();
    this.cancelPing = this.options.clock.after(PING_INTERVAL_MS, this.ping);
  };

  private overloaded(): TransportError {
    return new TransportError("Overloaded", `Too much is waiting to be sent to ${this.options.peer}`);
  }
}
