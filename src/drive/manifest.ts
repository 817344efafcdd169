/** What the drives keep of the content of a version that is in a tier. It is the row's body, so listings never read it. */
import { Packr } from "msgpackr";
import { seal, seedOf, unseal } from "./bitrot.ts";
import type { StoredPart, Transition } from "./record.ts";

export type ManifestPart = Pick<StoredPart, "number" | "size" | "checksum">;

export interface Manifest {
  /** Of the remote object, which is the stored bytes with the parts end to end. */
  size: number;
  blockBytes: number;
  /** The CRC-32 of each block, little-endian. */
  checksums: Uint8Array;
  parts?: ManifestPart[];
}

type PackedPart = [number: number, size: number, checksum: string | null];
type PackedManifest = [size: number, blockBytes: number, checksums: Uint8Array, parts: PackedPart[] | null];

const packr = new Packr({ useRecords: false });

export function packManifest({ id }: Transition, { size, blockBytes, checksums, parts }: Manifest): Uint8Array {
  const packedParts = parts?.map((part): PackedPart => [part.number, part.size, part.checksum ?? null]);
  const packed: PackedManifest = [size, blockBytes, checksums, packedParts ?? null];
  return seal(packr.pack(packed), seedOf(id));
}

/** Undefined when it is missing, damaged or makes no sense: another drive's copy may serve. */
export function unpackManifest({ id }: Transition, body: Uint8Array | undefined): Manifest | undefined {
  const bytes = body && unseal(body, seedOf(id));
  if (!bytes) return undefined;
  try {
    const [size, blockBytes, checksums, parts] = packr.unpack(bytes) as PackedManifest;
    if (!(size > 0 && blockBytes > 0 && checksums instanceof Uint8Array)) return undefined;
    const partOf = ([number, partSize, checksum]: PackedPart): ManifestPart => ({
      number,
      size: partSize,
      checksum: checksum ?? undefined,
    });
    return { size, blockBytes, checksums: Uint8Array.from(checksums), parts: parts?.map(partOf) };
  } catch {
    return undefined;
  }
}
