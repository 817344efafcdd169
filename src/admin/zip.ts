import { unzipSync, Zip, ZipDeflate, ZipPassThrough } from "fflate";
import { errorMessage } from "../common/errors.ts";
import type { OwnReply } from "../s3/own-routes.ts";
import { invalidAdminArgument } from "./errors.ts";

export interface ZipEntry {
  name: string;
  /** Text is compressed. Bytes are stored as they are, and may be reused once the next are asked for. */
  content: string | Uint8Array | AsyncIterable<Uint8Array>;
}

/** Compressing this much at a time leaves the thread free for requests in between. */
const TEXT_STEP_BYTES = 64 * 1024;

function* stepsOf(bytes: Uint8Array): Generator<Uint8Array> {
  for (let at = 0; at < bytes.length; at += TEXT_STEP_BYTES) yield bytes.subarray(at, at + TEXT_STEP_BYTES);
}

/** The archive must stay under 4 GiB and 65,536 entries. */
export async function* zip(entries: Iterable<ZipEntry> | AsyncIterable<ZipEntry>): AsyncGenerator<Uint8Array> {
  const ready: Uint8Array[] = [];
  const archive = new Zip((error, chunk) => {
    if (error) throw error;
    if (chunk.length > 0) ready.push(chunk);
  });
  for await (const { name, content } of entries) {
    const isText = typeof content === "string";
    const file = isText ? new ZipDeflate(name) : new ZipPassThrough(name);
    archive.add(file);
    const chunks = isText ? stepsOf(Buffer.from(content)) : content instanceof Uint8Array ? [content] : content;
    for await (const chunk of chunks) {
      file.push(chunk);
      yield* ready.splice(0);
    }
    file.push(new Uint8Array(), true);
  }
  archive.end();
  yield* ready;
}

export function zipReply(entries: Iterable<ZipEntry> | AsyncIterable<ZipEntry>): OwnReply {
  return { status: 200, headers: { "Content-Type": "application/zip" }, body: zip(entries) };
}

/** The wanted files, by name. Together they may unpack to at most `maxBytes`. */
export function unzip(
  archive: Uint8Array,
  isWanted: (name: string) => boolean,
  maxBytes: number,
): Map<string, Uint8Array> {
  let bytes = 0;
  try {
    const files = unzipSync(archive, {
      filter({ name, size, originalSize }): boolean {
        if (!isWanted(name)) return false;
        bytes += Math.max(size, originalSize);
        if (bytes > maxBytes) throw new RangeError(`it unpacks to more than ${maxBytes} bytes`);
        return true;
      },
    });
    return new Map(Object.entries(files));
  } catch (error) {
    throw invalidAdminArgument(`The zip file cannot be read: ${errorMessage(error)}.`);
  }
}
