/**
 * CRC(A, B) = CRC(A) * x^(8 * size of B) + CRC(B), modulo the CRC's polynomial. This holds for every CRC
 * whose initial value equals its final XOR, as those of S3 do.
 */

/** A bit-reflected polynomial in two halves, because BigInt is too slow here. The top bit of `high` is x^0. */
type Residue = { readonly high: number; readonly low: number };

const X_TO_THE_8: Residue = { high: 1 << 23, low: 0 };

export function concatenateCrcs(
  polynomial: bigint,
  widthBits: number,
  parts: readonly { crc: bigint; size: number }[],
): bigint {
  const paddingBits = BigInt(64 - widthBits);
  const ring = new ResidueRing(toResidue(polynomial << paddingBits), widthBits);
  let total = toResidue(0n);
  for (const { crc, size } of parts) {
    const shifted = ring.shiftByBytes(total, size);
    const added = toResidue(crc << paddingBits);
    total = { high: shifted.high ^ added.high, low: shifted.low ^ added.low };
  }
  return ((BigInt(total.high >>> 0) << 32n) | BigInt(total.low >>> 0)) >> paddingBits;
}

function toResidue(bits: bigint): Residue {
  return { high: Number(BigInt.asIntN(32, bits >> 32n)), low: Number(BigInt.asIntN(32, bits)) };
}

class ResidueRing {
  /** `powers[place][digit]` is x^(8 * digit * 256^place), so a shift costs one product per byte of its count. */
  private readonly powers: Residue[][] = [];

  constructor(
    private readonly modulus: Residue,
    private readonly widthBits: number,
  ) {}

  shiftByBytes(value: Residue, byteCount: number): Residue {
    let shifted = value;
    for (let place = 0, rest = byteCount; rest > 0; place++, rest = Math.floor(rest / 256)) {
      if (rest % 256 !== 0) shifted = this.multiply(shifted, this.power(place, rest % 256));
    }
    return shifted;
  }

  private power(place: number, digit: number): Residue {
    if (digit === 1) return place === 0 ? X_TO_THE_8 : this.power(place - 1, 256);
    this.powers[place] ??= [];
    const known = this.powers[place];
    known[digit] ??= this.multiply(this.power(place, digit >> 1), this.power(place, digit - (digit >> 1)));
    return known[digit];
  }

  private multiply(left: Residue, right: Residue): Residue {
    let { high, low } = right;
    let productHigh = 0;
    let productLow = 0;
    for (let degree = 0; degree < this.widthBits; degree++) {
      const termMask = (degree < 32 ? left.high << degree : left.low << (degree - 32)) >> 31;
      productHigh ^= high & termMask;
      productLow ^= low & termMask;
      const overflowMask = -((this.widthBits === 32 ? high : low) & 1);
      low = this.widthBits === 32 ? 0 : ((low >>> 1) | (high << 31)) ^ (this.modulus.low & overflowMask);
      high = (high >>> 1) ^ (this.modulus.high & overflowMask);
    }
    return { high: productHigh, low: productLow };
  }
}
