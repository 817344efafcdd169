/**
 * Decodes the `aws-chunked` framing:
 *
 *     size in hex [;chunk-signature=hex] CRLF  bytes CRLF     any number of times
 *     0           [;chunk-signature=hex] CRLF
 *     name:value CRLF                                         trailers, the last of them their signature if signed
 *     CRLF
 *
 * Data is handed on as views of the input, never held back, so a chunk of any size costs no memory. Its signature is
 * therefore checked afterwards: nothing decoded may be trusted until `finish` has returned.
 */
import type { ChunkVerifier } from "../iam/chunk-verifier.ts";
import { TransferError } from "./errors.ts";

const LINE_FEED = 0x0a;
const MAX_LINE_BYTES = 1024;
const MAX_TRAILER_LINES = 16;
const CHUNK_HEADER = /^([0-9a-f]{1,13})(?:;chunk-signature=(\w*))?$/i;
const TRAILER_SIGNATURE = "x-amz-trailer-signature";

export class AwsChunkedDecoder {
  private expecting: "header" | "data" | "end of data" | "trailer" = "header";
  private partialLine = "";
  private remainingBytes = 0;
  private signature = "";
  private trailerLines = 0;
  private readonly trailers = new Map<string, string>();

  /** Without a verifier, the chunks are unsigned. */
  constructor(private readonly verifier?: ChunkVerifier) {}

  /** The data in the next piece of the body, wherever that piece was cut. */
  decode(input: Buffer): Buffer[] {
    const data: Buffer[] = [];
    let offset = 0;
    while (offset < input.length) {
      if (this.expecting === "data") {
        const piece = input.subarray(offset, Math.min(input.length, offset + this.remainingBytes));
        this.takeData(piece);
        data.push(piece);
        offset += piece.length;
      } else {
        offset = this.takeText(input, offset);
      }
    }
    return data;
  }

  /** Checks that the body was whole and returns its trailers by lower-case name. */
  finish(): ReadonlyMap<string, string> {
    if (this.expecting !== "trailer" || this.partialLine.trim() !== "") {
      throw new TransferError("IncompleteBody", "The aws-chunked body ended before its final chunk was complete.");
    }
    const signature = this.trailers.get(TRAILER_SIGNATURE) ?? "";
    this.trailers.delete(TRAILER_SIGNATURE);
    if (this.trailers.size > 0) this.verifier?.verifyTrailers(this.trailers, signature);
    return this.trailers;
  }

  private takeData(piece: Buffer): void {
    this.verifier?.update(piece);
    this.remainingBytes -= piece.length;
    if (this.remainingBytes > 0) return;
    this.verifier?.verifyChunk(this.signature);
    this.expecting = "end of data";
  }

  /** Consumes up to the end of a line, and returns the offset after it. */
  private takeText(input: Buffer, offset: number): number {
    const lineFeed = input.indexOf(LINE_FEED, offset);
    const end = lineFeed < 0 ? input.length : lineFeed;
    if (this.partialLine.length + end - offset > MAX_LINE_BYTES) throw malformed("a line is too long");
    this.partialLine += input.toString("latin1", offset, end);
    if (lineFeed < 0) return end;

    const line = this.partialLine.endsWith("\r") ? this.partialLine.slice(0, -1) : this.partialLine;
    this.partialLine = "";
    if (this.expecting === "header") this.takeHeader(line);
    else if (this.expecting === "trailer") this.takeTrailer(line);
    else if (line === "") this.expecting = "header";
    else throw malformed("a chunk is longer than its header says");
    return end + 1;
  }

  private takeHeader(line: string): void {
    const [, size, signature = ""] = CHUNK_HEADER.exec(line) ?? [];
    if (size === undefined) throw malformed("a chunk does not start with its size in hexadecimal");
    this.remainingBytes = Number.parseInt(size, 16);
    this.signature = signature;
    this.expecting = this.remainingBytes > 0 ? "data" : "trailer";
    if (this.remainingBytes === 0) this.verifier?.verifyChunk(signature);
  }

  private takeTrailer(line: string): void {
    if (++this.trailerLines > MAX_TRAILER_LINES) throw malformed("too many lines follow the final chunk");
    // MinIO's clients put an empty line between the trailers and their signature.
    if (line === "") return;
    const colon = line.indexOf(":");
    const name = line.slice(0, colon).trim().toLowerCase();
    if (colon <= 0 || this.trailers.has(name)) {
      throw new TransferError("MalformedTrailerError", "A trailer is repeated, or is not of the form name:value.");
    }
    this.trailers.set(name, line.slice(colon + 1).trim());
  }
}

function malformed(cause: string): TransferError {
  return new TransferError("InvalidRequest", `The aws-chunked body is malformed: ${cause}.`);
}
