/**
 * A `multipart/form-data` body whose field `file` is streamed. Promises:
 * - The body is read only as fast as the file is taken, and all that is not the file is bounded.
 * - The file ends without an error only if the whole form arrived, well-formed and with no second file.
 */
import type { BusboyFileStream, BusboyInstance } from "@fastify/busboy";
import { BunkerError, ignore } from "../common/errors.ts";

/** Of everything but the file's content: fields, their headers, and boundaries. */
export const MAX_FORM_BYTES = 64 * 1024;

export interface Form extends Disposable {
  /** Those before the file, in order. */
  fields: [name: string, value: string][];
  /** Without its folders. Empty when the client named none. */
  filename: string;
  file: AsyncIterable<Buffer>;
}

class FormError extends BunkerError<
  "IncorrectNumberOfFilesInPostRequest" | "MalformedPOSTRequest" | "MaxPostPreDataLengthExceededError"
> {}

function malformed(): FormError {
  return new FormError("MalformedPOSTRequest", "The body of your POST request is not well-formed multipart/form-data.");
}

export function formTooLong(): BunkerError {
  const message = `The form may have at most ${MAX_FORM_BYTES} bytes besides its file.`;
  return new FormError("MaxPostPreDataLengthExceededError", message);
}

function notOneFile(): FormError {
  return new FormError("IncorrectNumberOfFilesInPostRequest", 'POST requires exactly one field named "file".');
}

/** Resolves when the file begins. Disposing of the form stops the reading. */
export async function readForm(contentType: string, chunks: AsyncIterable<Buffer>): Promise<Form> {
  const { Busboy } = await import("@fastify/busboy");
  let parser: BusboyInstance;
  try {
    parser = new Busboy({
      headers: { "content-type": contentType },
      isPartAFile: (name) => name?.toLowerCase() === "file",
      limits: { files: 1, fieldSize: MAX_FORM_BYTES },
    });
  } catch {
    throw malformed();
  }
  return new FormReader(parser, chunks).begun.promise;
}

class FormReader {
  readonly begun = Promise.withResolvers<Form>();
  readonly #ended = Promise.withResolvers<void>();
  readonly #fields: Form["fields"] = [];
  #fieldBytes = 0;
  #file: BusboyFileStream | undefined;
  #failure: unknown;
  #wakeFeed: (() => void) | undefined;

  constructor(
    private readonly parser: BusboyInstance,
    chunks: AsyncIterable<Buffer>,
  ) {
    parser.on("field", (name, value) => this.#addField(name ?? "", value));
    parser.on("file", (_, file, filename) => this.#beginFile(file, filename ?? ""));
    parser.on("filesLimit", () => this.#fail(notOneFile()));
    parser.on("error", () => this.#fail(malformed()));
    parser.on("finish", () => (this.#file ? this.#ended.resolve() : this.#fail(notOneFile())));
    this.#feed(chunks).catch((error: unknown) => this.#fail(error));
  }

  #addField(name: string, value: string): void {
    if (this.#file || this.#failure) return;
    this.#fieldBytes += Buffer.byteLength(name) + Buffer.byteLength(value);
    if (this.#fieldBytes >= MAX_FORM_BYTES) this.#fail(formTooLong());
    else this.#fields.push([name, value]);
  }

  #beginFile(file: BusboyFileStream, filename: string): void {
    this.#file = file.on("error", ignore);
    const stop = (): void => this.#fail(malformed());
    this.begun.resolve({ fields: this.#fields, filename, file: this.#read(file), [Symbol.dispose]: stop });
  }

  async #feed(chunks: AsyncIterable<Buffer>): Promise<void> {
    let receivedBytes = 0;
    for await (const chunk of chunks) {
      if (this.#failure) return;
      receivedBytes += chunk.length;
      await new Promise<void>((resolve) => {
        this.#wakeFeed = resolve;
        // The parser keeps what it is given, and a chunk is only lent.
        this.#write(Buffer.from(chunk), resolve);
      });
      if (receivedBytes - (this.#file?.bytesRead ?? 0) > MAX_FORM_BYTES) this.#fail(formTooLong());
      if (this.#failure) return;
    }
    this.parser.end();
  }

  #write(chunk: Buffer, onTaken: () => void): void {
    try {
      this.parser.write(chunk, onTaken);
    } catch {
      this.#fail(malformed());
    }
  }

  async *#read(file: BusboyFileStream): AsyncGenerator<Buffer> {
    try {
      yield* file;
      await this.#ended.promise;
    } catch {
      this.#fail(malformed());
    }
    if (this.#failure) throw this.#failure;
  }

  /** The first cause counts. Whoever waits is woken. */
  #fail(error: unknown): void {
    this.#failure ??= error;
    this.begun.reject(this.#failure);
    this.#ended.resolve();
    this.#file?.destroy();
    this.#wakeFeed?.();
  }
}
