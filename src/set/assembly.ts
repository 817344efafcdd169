/** Checks the parts that a client asks to join, and works out the object they make. */
import { combineCrcs, createHasher } from "../codec/checksums.ts";
import type { Codec } from "../codec/codec.ts";
import { MIN_PART_BYTES } from "../common/part-limits.ts";
import { type StoredPart, storedSize, type VersionRecord } from "../drive/record.ts";
import { badChecksum } from "./digests.ts";
import { StoreError } from "./errors.ts";
import type { Checksum, Completion } from "./objects.ts";

export interface Assembly {
  parts: StoredPart[];
  size: number;
  etag: string;
  checksum?: Checksum;
}

type ChecksumKind = Omit<Checksum, "value">;

export function assemble(
  codec: Codec,
  upload: VersionRecord,
  uploaded: Map<number, VersionRecord>,
  completion: Completion,
): Assembly {
  if (completion.parts.some((part, at) => part.number <= (completion.parts[at - 1]?.number ?? -1))) {
    const message = "The list of parts was not in ascending order. Parts must be ordered by part number.";
    throw new StoreError("InvalidPartOrder", message);
  }
  const kind = checksumKind(upload, completion);
  const md5 = new Bun.CryptoHasher("md5");
  const parts = completion.parts.map((wanted) => {
    const record = uploaded.get(wanted.number);
    if (!record?.data || record.etag !== wanted.etag || !agrees(wanted.checksum, record.checksum)) {
      const message = "One or more of the specified parts could not be found, or its entity tag or checksum differs.";
      throw new StoreError("InvalidPart", message, { PartNumber: wanted.number, ETag: wanted.etag });
    }
    if (kind && (record.checksum?.algorithm !== kind.algorithm || (kind.type === "COMPOSITE" && !wanted.checksum))) {
      const message = `The upload has a ${kind.algorithm} checksum, which is missing for part ${wanted.number}.`;
      throw new StoreError("InvalidRequest", message);
    }
    md5.update(Buffer.from(record.etag, "hex"));
    const checksum = kind && record.checksum?.value;
    return { ...record.data, number: wanted.number, size: record.size, checksum };
  });

  const short = !completion.origin && parts.slice(0, -1).find((part) => part.size < MIN_PART_BYTES);
  if (short) {
    throw new StoreError("EntityTooSmall", "Your proposed upload is smaller than the minimum allowed size", {
      PartNumber: short.number,
      ProposedSize: short.size,
      MinSizeAllowed: MIN_PART_BYTES,
    });
  }
  const size = parts.reduce((sum, part) => sum + part.size, 0);
  if (completion.size !== undefined && completion.size !== size) {
    throw new StoreError("InvalidRequest", `The object size ${completion.size} is not that of its parts, ${size}.`);
  }
  const checksum = kind && { ...kind, value: joinChecksums(codec, kind, parts) };
  const claimed = completion.checksum?.value;
  if (checksum && claimed !== undefined && ![claimed, `${claimed}-${parts.length}`].includes(checksum.value)) {
    throw badChecksum(checksum.algorithm);
  }
  const stored = parts.map((part) => ({ ...part, size: storedSize({ ...upload, size: part.size }) }));
  return { parts: stored, size, etag: `${md5.digest("hex")}-${parts.length}`, checksum };
}

function agrees(claimed: Completion["checksum"], stored: Checksum | undefined): boolean {
  return !claimed || (claimed.algorithm === stored?.algorithm && claimed.value === stored.value);
}

/** The upload's own, or else the one that the completion asks to have checked. */
function checksumKind(upload: VersionRecord, { checksum, checksumType }: Completion): ChecksumKind | undefined {
  if (!upload.checksum) {
    if (!checksum) return undefined;
    const isComposite = checksum.algorithm.startsWith("SHA") || checksum.value.includes("-");
    return { algorithm: checksum.algorithm, type: isComposite ? "COMPOSITE" : (checksumType ?? "FULL_OBJECT") };
  }
  const { algorithm, type } = upload.checksum;
  if (checksumType !== undefined && checksumType !== type) {
    throw new StoreError("InvalidRequest", `The upload was created with the checksum type ${type}.`);
  }
  if (checksum && checksum.algorithm !== algorithm) {
    throw new StoreError("InvalidRequest", `The upload was created with a ${algorithm} checksum.`);
  }
  return { algorithm, type };
}

function joinChecksums(codec: Codec, { algorithm, type }: ChecksumKind, parts: StoredPart[]): string {
  const digests = parts.map(({ checksum, size }) => ({ digest: Buffer.from(checksum ?? "", "base64"), size }));
  if (type === "FULL_OBJECT") return combineCrcs(algorithm, digests).toString("base64");
  const hasher = createHasher(algorithm, codec);
  for (const { digest } of digests) hasher.update(digest);
  return `${hasher.digest().toString("base64")}-${parts.length}`;
}
