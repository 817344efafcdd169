/** DARE, MinIO's encrypted form: packages of a 16-byte header, up to 64 KiB of ciphertext, and a tag. */
import { aesGcm, chaCha20Poly1305 } from "../../../codec/fragments.ts";
import { Unmovable } from "../source.ts";
import { ByteReader } from "./byte-reader.ts";

const HEADER_BYTES = 16;
const TAG_BYTES = 16;
const PAYLOAD_BYTES = 65_536;
const FIRST_VERSION = 0x10;
const SECOND_VERSION = 0x20;
const FINAL = 0x80;
/** By their number in a header. */
const CIPHERS = [aesGcm, chaCha20Poly1305];

export function decryptedSize(storedSize: number): number {
  const overhead = HEADER_BYTES + TAG_BYTES;
  return storedSize - Math.ceil(storedSize / (PAYLOAD_BYTES + overhead)) * overhead;
}

function sealedLength(header: Buffer): number {
  return header.readUInt16LE(2) + 1 + TAG_BYTES;
}

/** Undefined unless it is the package with this number under this key. */
function openPackage(key: Uint8Array, header: Buffer, sealed: Buffer, number: number): Buffer | undefined {
  const nonce = Buffer.from(header.subarray(4));
  if (header[0] === SECOND_VERSION) nonce.writeUInt32LE((nonce.readUInt32LE(8) ^ number) >>> 0, 8);
  else if (header[0] !== FIRST_VERSION || nonce.readUInt32LE() !== number) return undefined;
  try {
    const plain = CIPHERS[header.readUInt8(1)]?.(key).open(nonce, header.subarray(0, 4), sealed);
    return plain && Buffer.from(plain.buffer, plain.byteOffset, plain.length);
  } catch {
    return undefined;
  }
}

/** For a key, an ETag or checksums. Undefined when it does not open. */
export function decryptValue(key: Uint8Array, stored: Buffer): Buffer | undefined {
  const pieces: Buffer[] = [];
  for (let at = 0; at < stored.length; ) {
    const header = stored.subarray(at, at + HEADER_BYTES);
    if (header.length < HEADER_BYTES) return undefined;
    const end = at + HEADER_BYTES + sealedLength(header);
    const plain = openPackage(key, header, stored.subarray(at + HEADER_BYTES, end), pieces.length);
    if (!plain) return undefined;
    pieces.push(plain);
    at = end;
  }
  return Buffer.concat(pieces);
}

export async function* decrypt(stream: AsyncIterable<Buffer>, key: Uint8Array): AsyncGenerator<Buffer> {
  await using reader = new ByteReader(stream);
  let mayEnd = true;
  for (let number = 0; await reader.hasMore(); number++) {
    const header = Buffer.from(await reader.take(HEADER_BYTES));
    const plain = openPackage(key, header, await reader.take(sealedLength(header)), number);
    if (!plain) throw new Unmovable("Its encrypted content fails its authentication.");
    mayEnd = header[0] === FIRST_VERSION || (header.readUInt8(4) & FINAL) !== 0;
    yield plain;
  }
  if (!mayEnd) throw new Unmovable("Its encrypted content ends too early.");
}
