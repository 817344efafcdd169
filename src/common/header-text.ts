/** `node:http` gives and takes header values as one character per byte. Clients mean those bytes as UTF-8. */
import { isUtf8 } from "node:buffer";

const NOT_ASCII = /[\u0080-\uffff]/;

/** The text of a received value. Bytes that are not UTF-8 are read as Latin-1. */
export function decodeHeaderValue(value: string): string {
  if (!NOT_ASCII.test(value)) return value;
  const bytes = Buffer.from(value, "latin1");
  return isUtf8(bytes) ? bytes.toString() : value;
}

export function encodeHeaderValue(text: string): string {
  return NOT_ASCII.test(text) ? Buffer.from(text).toString("latin1") : text;
}
