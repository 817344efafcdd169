/** SipHash-2-4 on 32-bit halves, since it places every key and BigInt arithmetic is many times slower. */

const KEY_BYTES = 16;
/** Keeps `remainder * 2^32` exact in a double. */
const MAX_MODULUS = 2 ** 21;

export function sipHash24(key: Uint8Array, text: string): bigint {
  const { high, low } = hash(key, Buffer.from(text));
  return (BigInt(high) << 32n) | BigInt(low);
}

/** The 64-bit hash of the text's UTF-8 bytes, modulo `modulus`. */
export function sipHashMod(key: Uint8Array, text: string, modulus: number): number {
  if (!Number.isInteger(modulus) || modulus < 1 || modulus > MAX_MODULUS) {
    throw new RangeError(`The modulus is a whole number from 1 to ${MAX_MODULUS}, not ${modulus}`);
  }
  const { high, low } = hash(key, Buffer.from(text));
  return ((high % modulus) * 2 ** 32 + low) % modulus;
}

function hash(key: Uint8Array, message: Uint8Array): { high: number; low: number } {
  if (key.length !== KEY_BYTES) throw new RangeError(`A SipHash key has ${KEY_BYTES} bytes, not ${key.length}`);
  let high0 = readInt32(key, 4) ^ 0x736f6d65;
  let low0 = readInt32(key, 0) ^ 0x70736575;
  let high1 = readInt32(key, 12) ^ 0x646f7261;
  let low1 = readInt32(key, 8) ^ 0x6e646f6d;
  let high2 = readInt32(key, 4) ^ 0x6c796765;
  let low2 = readInt32(key, 0) ^ 0x6e657261;
  let high3 = readInt32(key, 12) ^ 0x74656462;
  let low3 = readInt32(key, 8) ^ 0x79746573;

  // The step after the last word reads only zeros, and is the finalization.
  const lastWord = message.length >>> 3;
  for (let word = 0; word <= lastWord + 1; word++) {
    const isFinal = word > lastWord;
    const wordHigh = readInt32(message, word * 8 + 4) | (word === lastWord ? message.length << 24 : 0);
    const wordLow = readInt32(message, word * 8);
    high3 ^= wordHigh;
    low3 ^= wordLow;
    if (isFinal) low2 ^= 0xff;

    // The two halves of a SipRound differ only in their rotations, once v0 and v2 trade places.
    for (let half = 0; half < (isFinal ? 8 : 4); half++) {
      const rotation1 = half & 1 ? 17 : 13;
      const rotation3 = half & 1 ? 21 : 16;
      const sumHigh0 = (high0 + high1 + carry(low0, low1)) | 0;
      const sumLow0 = (low0 + low1) | 0;
      high0 = (high2 + high3 + carry(low2, low3)) | 0;
      low0 = (low2 + low3) | 0;
      const mixedHigh1 = shiftIn(high1, low1, rotation1) ^ sumHigh0;
      low1 = shiftIn(low1, high1, rotation1) ^ sumLow0;
      high1 = mixedHigh1;
      const mixedHigh3 = shiftIn(high3, low3, rotation3) ^ high0;
      low3 = shiftIn(low3, high3, rotation3) ^ low0;
      high3 = mixedHigh3;
      high2 = sumLow0;
      low2 = sumHigh0;
    }
    high0 ^= wordHigh;
    low0 ^= wordLow;
  }
  return { high: (high0 ^ high1 ^ high2 ^ high3) >>> 0, low: (low0 ^ low1 ^ low2 ^ low3) >>> 0 };
}

/** Little-endian, with zeros past the end. */
function readInt32(bytes: Uint8Array, at: number): number {
  return (bytes[at] ?? 0) | ((bytes[at + 1] ?? 0) << 8) | ((bytes[at + 2] ?? 0) << 16) | ((bytes[at + 3] ?? 0) << 24);
}

function carry(left: number, right: number): number {
  return ((left & right) | ((left | right) & ~(left + right))) >>> 31;
}

/** One half of a 64-bit left rotation. */
function shiftIn(half: number, otherHalf: number, bits: number): number {
  return (half << bits) | (otherHalf >>> (32 - bits));
}
