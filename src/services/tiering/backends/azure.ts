/** A tier in Azure Blob Storage. It signs with the account key that it was given, and looks for no other. */
import { ContainerClient, RestError, StorageSharedKeyCredential } from "@azure/storage-blob";
import { ignore } from "../../../common/errors.ts";
import type { TierSettings } from "../settings.ts";
import { type Backend, collecting, partsOf, type Range, type RemoteObject, type Source, streamOf } from "./backend.ts";

const RETRIES = { maxTries: 3, retryDelayInMs: 500 };

function unlessAbsent(error: unknown): undefined {
  if (error instanceof RestError && error.code === "BlobNotFound") return undefined;
  throw error;
}

export class AzureBackend implements Backend {
  readonly #container: ContainerClient;
  readonly #accessTier: string | undefined;

  constructor({ endpoint, bucket, account, secret, storageClass }: TierSettings) {
    const credential = new StorageSharedKeyCredential(account, secret);
    const url = `${endpoint}/${encodeURIComponent(bucket)}`;
    this.#container = new ContainerClient(url, credential, { retryOptions: RETRIES });
    this.#accessTier = storageClass || undefined;
  }

  async upload(name: string, source: Source, signal: AbortSignal): Promise<string | undefined> {
    const blob = this.#container.getBlockBlobClient(name);
    // The library would wait for the rest of a stream that has failed.
    const failed = new AbortController();
    const abortSignal = AbortSignal.any([signal, failed.signal]);
    const bodyOf = (range: Range) => (): NodeJS.ReadableStream =>
      streamOf(source, range).on("error", () => failed.abort());
    const options = { abortSignal, tier: this.#accessTier };
    const parts = partsOf(source.size);
    if (parts.length === 1) {
      return (await blob.upload(bodyOf({ offset: 0, length: source.size }), source.size, options)).versionId;
    }
    const blockIds: string[] = [];
    for (const [at, part] of parts.entries()) {
      const id = btoa(String(at).padStart(6, "0"));
      await blob.stageBlock(id, bodyOf(part), part.length, { abortSignal });
      blockIds.push(id);
    }
    return (await blob.commitBlockList(blockIds, options)).versionId;
  }

  async *read({ name, version }: RemoteObject, range: Range, abortSignal: AbortSignal): AsyncGenerator<Uint8Array> {
    const blob = this.#container.getBlobClient(name).withVersion(version ?? "");
    const { readableStreamBody } = await blob.download(range.offset, range.length, { abortSignal });
    // The abort that follows a reader's leaving is reported as an error of the stream.
    if (readableStreamBody) yield* collecting(readableStreamBody.on("error", ignore) as AsyncIterable<Uint8Array>);
  }

  async remove({ name }: RemoteObject, abortSignal: AbortSignal): Promise<void> {
    const blob = this.#container.getBlobClient(name);
    await blob.delete({ abortSignal, deleteSnapshots: "include" }).catch(unlessAbsent);
    // With versioning, that has only made the current version an earlier one.
    for await (const found of this.#container.listBlobsFlat({ prefix: name, includeVersions: true, abortSignal })) {
      if (found.name !== name || !found.versionId) continue;
      await blob.withVersion(found.versionId).delete({ abortSignal }).catch(unlessAbsent);
    }
  }

  /** Blocks that were never committed go only when their blob is written. */
  async abandon(name: string, abortSignal: AbortSignal): Promise<void> {
    const blob = this.#container.getBlockBlobClient(name);
    const blocks = await blob.getBlockList("uncommitted", { abortSignal }).catch(unlessAbsent);
    if (blocks?.uncommittedBlocks?.length) await blob.upload("", 0, { abortSignal });
  }

  async hasAny(prefix: string, abortSignal: AbortSignal): Promise<boolean> {
    return !(await this.#container.listBlobsFlat({ prefix, abortSignal }).next()).done;
  }

  close(): void {}
}
