/**
 * MessagePack for both transports.
 *
 * `SharedBytes` is one extension type with two meanings. Between threads its data is the reference; towards a peer
 * it is the bytes themselves. Only `unpackFromThread` reads it as a reference, so no peer can name our memory.
 */
import { addExtension, isNativeAccelerationEnabled, Packr, RESET_BUFFER_MODE, Unpackr } from "msgpackr";
import { type Arena, SharedBytes } from "../codec/arena.ts";
import { BunkerError, errorMessage } from "../common/errors.ts";
import { ProtocolError, TransportError } from "./errors.ts";
import type { Message } from "./messages.ts";

export const MAX_MESSAGE_BYTES = 64 * 2 ** 20;
const MAX_KEPT_SCRATCH_BYTES = 4 * 2 ** 20;
const SHARED_BYTES_TYPE = 1;
const REFERENCE_BYTES = 24;
const BOM = Buffer.from("\uFEFF");

/** msgpackr's extensions are global and get no context, so a frame's buffer is marked while it is unpacked. */
const HOLDS_REFERENCES = Symbol("holds references");
type FrameBuffer = ArrayBufferLike & { [HOLDS_REFERENCES]?: boolean };

export class MessagePacker extends Packr {
  private readonly reference = new Float64Array(REFERENCE_BYTES / 8);
  private readonly referenceBytes = new Uint8Array(this.reference.buffer);
  private readonly retained: SharedBytes[] = [];
  private readonly unpackOptions = { useRecords: false, structuredClone: false };
  private readonly unpacker = new Unpackr(this.unpackOptions);
  private readonly copyingUnpacker = new Unpackr({ ...this.unpackOptions, copyBuffers: true });

  /** With an arena, `SharedBytes` are packed as their bytes. */
  constructor(private readonly arena?: Arena) {
    // Maps with user-chosen keys may have one named "toJSON".
    super({ useRecords: false, useToJSON: false, variableMapSize: true });
  }

  /** The result is scratch memory: copy it before anything else is packed on this thread. */
  packMessage(message: Message): Uint8Array {
    try {
      const packed = this.pack(message, RESET_BUFFER_MODE);
      if (packed.length > MAX_KEPT_SCRATCH_BYTES) this.useBuffer(Buffer.allocUnsafeSlow(8192));
      if (packed.length <= MAX_MESSAGE_BYTES) return packed;
      throw new TransportError("Overloaded", `A message of ${packed.length} bytes is over the limit of 64 MiB`);
    } finally {
      while (this.retained.length > 0) this.arena?.release(this.retained.pop() as SharedBytes);
    }
  }

  packShared(bytes: SharedBytes): Uint8Array {
    if (!this.arena) {
      this.reference[0] = bytes.ticket;
      this.reference[1] = bytes.offset;
      this.reference[2] = bytes.length;
      return this.referenceBytes;
    }
    if (!this.arena.retain(bytes)) throw new BunkerError("StaleBytes", "Shared bytes were freed before they were sent");
    this.retained.push(bytes);
    return this.arena.view(bytes);
  }

  /** Byte arrays in the result are views on the frame. */
  unpackFrame(frame: Uint8Array): unknown[] {
    try {
      if (isNativeAccelerationEnabled || !containsBom(frame)) return this.unpacker.unpackMultiple(frame);
      return this.copyingUnpacker.unpackMultiple(keepingBoms(frame));
    } catch (error) {
      throw new ProtocolError(`malformed frame: ${errorMessage(error)}`);
    }
  }

  unpackFromThread(buffer: FrameBuffer): unknown[] {
    buffer[HOLDS_REFERENCES] = true;
    try {
      return this.unpackFrame(new Uint8Array(buffer));
    } finally {
      buffer[HOLDS_REFERENCES] = false;
    }
  }
}

addExtension({
  Class: SharedBytes,
  type: SHARED_BYTES_TYPE,
  pack(this: unknown, bytes: SharedBytes): Uint8Array {
    if (this instanceof MessagePacker) return this.packShared(bytes);
    throw new TypeError("SharedBytes can only be packed as part of a grid message");
  },
  unpack(data: Uint8Array): SharedBytes | Uint8Array {
    if (!(data.buffer as FrameBuffer)[HOLDS_REFERENCES]) return data;
    const fields = new DataView(data.buffer, data.byteOffset, REFERENCE_BYTES);
    return new SharedBytes(fields.getFloat64(0, true), fields.getFloat64(8, true), fields.getFloat64(16, true));
  },
});

function containsBom(bytes: Uint8Array): boolean {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).includes(BOM);
}

/**
 * Without its optional native module, msgpackr hands long strings to a `TextDecoder`, which drops a leading BOM.
 * This view gives it a second one to drop. Byte arrays are copied with `slice`, and so never pass through here.
 */
function keepingBoms(frame: Uint8Array): Uint8Array {
  const subarray = (start: number, end: number): Uint8Array => {
    const part = frame.subarray(start, end);
    const isLongString = frame[start - 2] === 0xd9 || frame[start - 3] === 0xda || frame[start - 5] === 0xdb;
    return isLongString && containsBom(part.subarray(0, BOM.length)) ? Buffer.concat([BOM, part]) : part;
  };
  return Object.assign(frame.subarray(), { subarray });
}
