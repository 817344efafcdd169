/** The code and the CRCs as the textbooks state them. Nothing here is shared with the product. */

function slowMultiply(left, right) {
  let product = 0;
  for (let bit = 7; bit >= 0; bit--) {
    product = (product << 1) ^ (product & 0x80 ? 0x11d : 0) ^ ((right >> bit) & 1 ? left : 0);
  }
  return product;
}

export const range = (length) => Array.from({ length }, (_, index) => index);

const PRODUCTS = range(256).map((left) => Uint8Array.from(range(256), (right) => slowMultiply(left, right)));

function invert(square) {
  const size = square.length;
  const rows = square.map((row, index) => [...row, ...range(size).map((column) => Number(column === index))]);
  for (const column of range(size)) {
    const found = rows.findIndex((row, index) => index >= column && row[column] !== 0);
    [rows[column], rows[found]] = [rows[found], rows[column]];
    const scale = PRODUCTS[rows[column][column]].indexOf(1);
    const pivot = rows[column].map((entry) => PRODUCTS[scale][entry]);
    for (const [index, row] of rows.entries()) {
      rows[index] = index === column ? pivot : row.map((entry, at) => entry ^ PRODUCTS[row[column]][pivot[at]]);
    }
  }
  return rows.map((row) => row.slice(size));
}

/** The Vandermonde matrix times the inverse of its top square. */
function codeMatrix({ dataShards, parityShards }) {
  const power = (base, exponent) => range(exponent).reduce((product) => PRODUCTS[product][base], 1);
  const vandermonde = range(dataShards + parityShards).map((row) => range(dataShards).map((at) => power(row, at)));
  const inverse = invert(vandermonde.slice(0, dataShards));
  return vandermonde.map((row) =>
    range(dataShards).map((column) => row.reduce((sum, entry, at) => sum ^ PRODUCTS[entry][inverse[at][column]], 0)),
  );
}

export function referenceStripe(block, geometry) {
  const size = Math.ceil(block.length / geometry.dataShards);
  const data = new Uint8Array(size * geometry.dataShards);
  data.set(block);
  const stripe = new Uint8Array(size * (geometry.dataShards + geometry.parityShards));
  for (const [shard, row] of codeMatrix(geometry).entries()) {
    for (const [source, coefficient] of row.entries()) {
      for (let at = 0; at < size; at++) stripe[shard * size + at] ^= PRODUCTS[coefficient][data[source * size + at]];
    }
  }
  return stripe;
}

export const GEOMETRIES = range(16).flatMap((index) =>
  range(16 - index).map((parityShards) => ({ dataShards: index + 1, parityShards })),
);

const CRCS = {
  CRC32: { bits: 32, polynomial: 0xedb88320n },
  CRC32C: { bits: 32, polynomial: 0x82f63b78n },
  CRC64NVME: { bits: 64, polynomial: 0x9a6c9329ac4bc9b5n },
};

/** The CRC in hex of every prefix of the bytes, by length. */
export function referenceCrcs(algorithm, bytes) {
  const { bits, polynomial } = CRCS[algorithm];
  const ones = (1n << BigInt(bits)) - 1n;
  let state = ones;
  const hex = () => (state ^ ones).toString(16).padStart(bits / 4, "0");
  const prefixes = [hex()];
  for (const byte of bytes) {
    state ^= BigInt(byte);
    for (let bit = 0; bit < 8; bit++) state = (state >> 1n) ^ (state & 1n ? polynomial : 0n);
    prefixes.push(hex());
  }
  return prefixes;
}

export function seededBytes(seed, length) {
  const bytes = new Uint8Array(length);
  let state = seed;
  for (let at = 0; at < length; at++) {
    state = (Math.imul(state, 1664525) + 1013904223) | 0;
    bytes[at] = state >>> 24;
  }
  return bytes;
}

/** The input of the answers recorded from other implementations. */
export function knownBytes(length) {
  return Uint8Array.from({ length }, (_, at) => at * at * 31 + at * 7 + (at >> 8) + 1);
}
