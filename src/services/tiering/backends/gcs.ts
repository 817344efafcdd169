/**
 * A tier in Google Cloud Storage. The library is handed a client and a project, so it searches for neither, and it signs
 * its own tokens, so it speaks to the tier's endpoint alone.
 */
import { pipeline } from "node:stream/promises";
import { type Bucket, Storage } from "@google-cloud/storage";
import { JWT } from "google-auth-library";
import { ignore } from "../../../common/errors.ts";
import type { TierSettings } from "../settings.ts";
import { type Backend, collecting, type Range, type RemoteObject, type Source, streamOf } from "./backend.ts";

const SCOPE = "https://www.googleapis.com/auth/devstorage.read_write";
/** An upload in one request is held in memory whole. */
const MAX_SIMPLE_BYTES = 4 * 2 ** 20;
const RETRIES = { maxRetries: 2, maxRetryDelay: 2, totalTimeout: 30 };

export class GcsBackend implements Backend {
  readonly #bucket: Bucket;
  readonly #storageClass: string | undefined;

  constructor({ endpoint, bucket, account, secret, storageClass }: TierSettings) {
    if (process.env.STORAGE_EMULATOR_HOST !== undefined) {
      throw new Error("STORAGE_EMULATOR_HOST is set, and would send the data elsewhere.");
    }
    const authClient = new JWT({ email: account, key: secret, scopes: [SCOPE] });
    authClient.useJWTAccessWithScope = true;
    const options = { authClient, apiEndpoint: endpoint, useAuthWithCustomEndpoint: true, retryOptions: RETRIES };
    // Only calls about buckets send the project.
    this.#bucket = new Storage({ ...options, projectId: "unused" }).bucket(bucket);
    this.#storageClass = storageClass || undefined;
  }

  async upload(name: string, source: Source, signal: AbortSignal): Promise<string | undefined> {
    const file = this.#bucket.file(name);
    const metadata = { contentType: "application/octet-stream", storageClass: this.#storageClass };
    // The mover reads the object back, which proves more than the library's checksum in JavaScript.
    const sink = file.createWriteStream({ metadata, resumable: source.size > MAX_SIMPLE_BYTES, validation: false });
    await pipeline(streamOf(source, { offset: 0, length: source.size }), sink, { signal });
    return file.metadata.generation?.toString();
  }

  async *read({ name, version }: RemoteObject, range: Range, signal: AbortSignal): AsyncGenerator<Uint8Array> {
    const file = this.#bucket.file(name, { generation: version });
    const stream = file.createReadStream({ start: range.offset, end: range.offset + range.length - 1 });
    signal.addEventListener("abort", () => stream.on("error", ignore).destroy());
    yield* collecting(stream);
  }

  async remove({ name }: RemoteObject): Promise<void> {
    const [files] = await this.#bucket.getFiles({ prefix: name, versions: true });
    for (const { generation } of files.filter((file) => file.name === name).map((file) => file.metadata)) {
      await this.#bucket.file(name, { generation }).delete({ ignoreNotFound: true });
    }
  }

  /** An unfinished upload is in no bucket and on no bill, and Google drops it after a week. */
  async abandon(): Promise<void> {}

  async hasAny(prefix: string): Promise<boolean> {
    const [files] = await this.#bucket.getFiles({ prefix, maxResults: 1, autoPaginate: false });
    return files.length > 0;
  }

  close(): void {}
}
