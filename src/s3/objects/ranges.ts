import type { ObjectInfo } from "../../set/objects.ts";
import { invalidArgument, S3Error } from "../errors.ts";

export interface ByteRange {
  offset: number;
  length: number;
}

/** Undefined means the whole object: like AWS, this ignores a `Range` that is malformed or names several ranges. */
export function resolveRange(header: string, size: number): ByteRange | undefined {
  const [, first = "", last = ""] = /^bytes=(\d*)-(\d*)$/i.exec(header) ?? [];
  const isSuffix = first === "";
  if (isSuffix ? last === "" : last !== "" && Number(last) < Number(first)) return undefined;
  // The last bytes of an empty object are all of it, which no Content-Range can say.
  if (isSuffix && size === 0 && Number(last) > 0) return undefined;

  const offset = isSuffix ? Math.max(0, size - Number(last)) : Number(first);
  const end = isSuffix || last === "" ? size : Math.min(size, Number(last) + 1);
  if (offset < size) return { offset, length: end - offset };
  throw new S3Error("InvalidRange", "The requested range is not satisfiable", {
    RangeRequested: header,
    ActualObjectSize: size,
  });
}

/** Parts count from 1 without gaps, whatever they were uploaded as. An object that was put whole is one part. */
export function resolvePart(partNumber: number, object: ObjectInfo): ByteRange & { checksum?: string } {
  const parts = object.parts ?? [{ size: object.size, checksum: object.checksum?.value }];
  const part = parts[partNumber - 1];
  if (!part) {
    throw new S3Error("InvalidPartNumber", "The requested partnumber is not satisfiable", {
      PartNumberRequested: partNumber,
      ActualPartCount: parts.length,
    });
  }
  const offset = parts.slice(0, partNumber - 1).reduce((sum, { size }) => sum + size, 0);
  return { offset, length: part.size, checksum: part.checksum };
}

/** Unlike a read, a copy takes exactly the range it names or fails. */
export function resolveCopyRange(header: string, size: number): ByteRange {
  const [, first, last] = (/^bytes=(\d+)-(\d+)$/.exec(header) ?? []).map(Number);
  if (first === undefined || last === undefined || last < first) {
    throw invalidArgument("x-amz-copy-source-range", header, "The range must be of the form bytes=first-last.");
  }
  if (last < size) return { offset: first, length: last - first + 1 };
  throw invalidArgument(
    "x-amz-copy-source-range",
    header,
    `Range specified is not valid for source object of size: ${size}`,
  );
}
