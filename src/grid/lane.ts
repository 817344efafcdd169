import { ProtocolError } from "./errors.ts";

/** A queue of frames that lets out only a window of bytes beyond what the other side has confirmed. */
export class Lane {
  private readonly frames: Uint8Array[] = [];
  private addedBytes = 0;
  private takenBytes = 0;
  private confirmedBytes = 0;

  constructor(private readonly windowBytes: number) {}

  get queuedBytes(): number {
    return this.addedBytes - this.takenBytes;
  }

  /** Returns the frame's place, for `holds`. */
  add(frame: Uint8Array): number {
    this.frames.push(frame);
    this.addedBytes += frame.length;
    return this.addedBytes;
  }

  holds(place: number): boolean {
    return place > this.takenBytes;
  }

  /** The next frame, if there is one and the window is open. */
  take(): Uint8Array | undefined {
    if (this.takenBytes - this.confirmedBytes >= this.windowBytes) return undefined;
    const frame = this.frames.shift();
    if (frame) this.takenBytes += frame.length;
    return frame;
  }

  confirm(totalBytes: number): void {
    if (!(totalBytes >= this.confirmedBytes && totalBytes <= this.takenBytes)) {
      throw new ProtocolError("a receipt does not match what was sent");
    }
    this.confirmedBytes = totalBytes;
  }

  clear(): void {
    this.frames.length = 0;
  }
}
