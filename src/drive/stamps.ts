/**
 * A stamp orders the writes of a key and names a write: 14 hex digits of microseconds, then 10 random ones that tell
 * its issuer from all others. Stamps compare as text. They follow the clock only loosely; times shown to users do not
 * come from them.
 */
import type { Clock } from "../common/clock.ts";

const TIME_DIGITS = 14;
const STAMP = /^[0-9a-f]{24}$/;

export function isStamp(text: string): boolean {
  return STAMP.test(text);
}

/** Whatever looks like a stamp in bytes that cannot be parsed. */
export function stampsIn(bytes: Uint8Array): string[] {
  return (
    Buffer.from(bytes)
      .toString("latin1")
      .match(/[0-9a-f]{24}/g) ?? []
  );
}

export function microsecondsOf(stamp: string): number {
  return Number.parseInt(stamp.slice(0, TIME_DIGITS), 16);
}

export function stampAt(microseconds: number, issuer: string): string {
  return microseconds.toString(16).padStart(TIME_DIGITS, "0") + issuer;
}

export function stampAfter(stamp: string, delayMs: number): string {
  return stampAt(microsecondsOf(stamp) + delayMs * 1000, stamp.slice(TIME_DIGITS));
}

/** No stamp lies between the two, so whatever was promised to the first holds for this one too. */
export function successorOf(stamp: string): string {
  return (BigInt(`0x${stamp}`) + 1n).toString(16).padStart(stamp.length, "0");
}

export function randomIssuer(): string {
  return Buffer.from(crypto.getRandomValues(new Uint8Array(5))).toString("hex");
}

export class StampSource {
  #last = 0;
  /** How far the fastest clock we have met is ahead of ours. Keeping its pace saves being refused again. */
  #leadMicroseconds = 0;

  constructor(
    private readonly clock: Clock,
    private readonly issuer: string,
  ) {}

  next(): string {
    this.#last = Math.max(this.#last + 1, Math.floor(this.clock.now() * 1000) + this.#leadMicroseconds);
    return stampAt(this.#last, this.issuer);
  }

  /** Every stamp from now on is later than this one. */
  observe(stamp: string): void {
    const seen = microsecondsOf(stamp);
    if (!(seen > this.#last)) return;
    this.#last = seen;
    this.#leadMicroseconds = Math.max(this.#leadMicroseconds, seen - Math.ceil(this.clock.now() * 1000));
  }
}
