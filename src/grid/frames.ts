/** The frames of an authenticated connection. The first byte gives the type; numbers are little-endian. */
import { ProtocolError } from "./errors.ts";
import type { FramePool } from "./frame-pool.ts";
import { MAX_MESSAGE_BYTES } from "./packing.ts";
import { MAX_FRAME_BYTES } from "./wire.ts";

export enum FrameType {
  /** Whole small messages, one after another. */
  Batch = 0,
  /** The length of a bulk message (u32), then the next part of it. */
  Piece = 1,
  /** The bytes of all batches and of all pieces received so far (two f64). It doubles as the ping. */
  Receipt = 2,
}

export interface Receipt {
  batchBytes: number;
  pieceBytes: number;
}

const PIECE_HEADER_BYTES = 5;
const PIECE_BYTES = MAX_FRAME_BYTES - PIECE_HEADER_BYTES;
const RECEIPT_FRAME_BYTES = 17;

export function receiptFrame(receipt: Receipt): Uint8Array {
  const frame = Buffer.allocUnsafe(RECEIPT_FRAME_BYTES);
  frame[0] = FrameType.Receipt;
  frame.writeDoubleLE(receipt.batchBytes, 1);
  frame.writeDoubleLE(receipt.pieceBytes, 9);
  return frame;
}

export function readReceipt(frame: Uint8Array): Receipt {
  if (frame.length !== RECEIPT_FRAME_BYTES) throw new ProtocolError("malformed receipt");
  const fields = new DataView(frame.buffer, frame.byteOffset);
  return { batchBytes: fields.getFloat64(1, true), pieceBytes: fields.getFloat64(9, true) };
}

export function cutIntoPieces(packed: Uint8Array, pool: FramePool): Uint8Array[] {
  const pieces: Uint8Array[] = [];
  for (let offset = 0; offset < packed.length; offset += PIECE_BYTES) {
    const part = packed.subarray(offset, offset + PIECE_BYTES);
    const piece = pool.take(PIECE_HEADER_BYTES + part.length);
    piece[0] = FrameType.Piece;
    piece.writeUInt32LE(packed.length, 1);
    piece.set(part, PIECE_HEADER_BYTES);
    pieces.push(piece);
  }
  return pieces;
}

/** Joins pieces. Those of two messages never alternate. */
export class PieceJoiner {
  private message: Uint8Array | undefined;
  private filledBytes = 0;

  /** The message, if this was its last piece. */
  add(piece: Uint8Array): Uint8Array | undefined {
    if (piece.length <= PIECE_HEADER_BYTES) throw new ProtocolError("empty piece");
    const totalBytes = new DataView(piece.buffer, piece.byteOffset).getUint32(1, true);
    const part = piece.subarray(PIECE_HEADER_BYTES);
    if (!this.message && part.length === totalBytes) return part;
    if (totalBytes > MAX_MESSAGE_BYTES) throw new ProtocolError("oversized message");
    const message = this.message ?? new Uint8Array(totalBytes);
    if (totalBytes !== message.length || this.filledBytes + part.length > totalBytes) {
      throw new ProtocolError("a piece does not fit its message");
    }
    message.set(part, this.filledBytes);
    const isWhole = this.filledBytes + part.length === totalBytes;
    this.filledBytes = isWhole ? 0 : this.filledBytes + part.length;
    this.message = isWhole ? undefined : message;
    return isWhole ? message : undefined;
  }
}
