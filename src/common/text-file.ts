import { closeSync, openSync, readSync } from "node:fs";
import { BunkerError } from "./errors.ts";

const DEFAULT_LIMIT_BYTES = 1024 * 1024;

/** The message completes a sentence that starts with the file's name. */
export class TextError extends BunkerError<"InvalidText"> {
  constructor(message: string) {
    super("InvalidText", message);
  }
}

/** UTF-16 shows by its byte-order mark or, without one, by the zero half of a first ASCII character. */
function detectEncoding([first, second]: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" {
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  return "utf-8";
}

/** Text as editors save it, without byte-order mark and with `\n` line ends. Legacy code pages are not guessed at. */
export function decodeText(bytes: Uint8Array): string {
  const decoded = new TextDecoder(detectEncoding(bytes) as Bun.Encoding).decode(bytes);
  // Joining files leaves byte-order marks at the start of later lines.
  const text = decoded.replace(/\r\n?/g, "\n").replace(/^\uFEFF+/gm, "");
  const damage = text.search(/[\0\uFFFD]/);
  if (damage === -1) return text;
  const line = text.slice(0, damage).split("\n").length;
  throw new TextError(`is not UTF-8 or UTF-16 text at line ${line}; save it as UTF-8`);
}

/** Reads a small file, or a pipe, that a person wrote. Throws a `TextError` or the system's error. */
export function readTextFile(path: string, limitBytes: number = DEFAULT_LIMIT_BYTES): string {
  const buffer = new Uint8Array(limitBytes + 1);
  const file = openSync(path, "r");
  try {
    let length = 0;
    while (length <= limitBytes) {
      const count = readSync(file, buffer, length, buffer.length - length, null);
      if (count === 0) return decodeText(buffer.subarray(0, length));
      length += count;
    }
    throw new TextError(`is larger than ${limitBytes} bytes`);
  } finally {
    closeSync(file);
  }
}
