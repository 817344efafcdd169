/**
 * A tier in any S3 store. It uses the edge's client: Bun's own can neither name a version nor list unfinished uploads,
 * and both are needed to leave nothing behind.
 */
import { type Clock, sleep } from "../../../common/clock.ts";
import type { Log } from "../../../common/log.ts";
import { isOutage, Refused } from "../../remote/errors.ts";
import { type RemoteReply, type RemoteRequest, RemoteStore } from "../../remote/remote-store.ts";
import { readBody } from "../../remote/reply-body.ts";
import type { TierSettings } from "../settings.ts";
import { type Backend, partsOf, type Range, type RemoteObject, type Source } from "./backend.ts";

const DEFAULT_REGION = "us-east-1";
const AWS_ENDPOINT = "https://s3.amazonaws.com";
const TIMEOUT_MS = 10_000;
const PART_TRIES = 3;
const RETRY_MS = 500;
const MAX_REPLY_BYTES = 2 ** 20;

export interface Surroundings {
  clock: Clock;
  log: Log;
  /** Trusted beside the usual ones. */
  authorities(): readonly string[];
}

type Request = Omit<RemoteRequest, "bucket" | "query"> & { query?: Record<string, string> };
type Fields = Record<string, unknown>;

function entriesOf(parent: Fields, name: string): Fields[] {
  return [parent[name] ?? []].flat() as Fields[];
}

export class S3Backend implements Backend {
  readonly #store: RemoteStore;

  constructor(
    private readonly settings: TierSettings,
    private readonly surroundings: Surroundings,
  ) {
    const { endpoint, account: accessKey, secret: secretKey } = settings;
    const region = settings.region || DEFAULT_REGION;
    // With the bucket in the path, AWS answers only at the bucket's own region.
    const origin = endpoint === AWS_ENDPOINT ? `https://s3.${region}.amazonaws.com` : endpoint;
    const { authorities, clock, log } = surroundings;
    const remote = { origin, region, credentials: { accessKey, secretKey }, timeoutMs: TIMEOUT_MS, authorities };
    this.#store = new RemoteStore(remote, clock, log);
  }

  #send({ query, ...request }: Request): Promise<RemoteReply> {
    return this.#store.send({ ...request, bucket: this.settings.bucket, query: new URLSearchParams(query) });
  }

  async #headersOf(request: Request): Promise<RemoteReply["headers"]> {
    const reply = await this.#send(request);
    reply.discard();
    return reply.headers;
  }

  /** A 200 may hold an error, or a proxy's page. */
  async #resultOf(request: Request, root: string): Promise<{ result: Fields; headers: RemoteReply["headers"] }> {
    const { status, headers, body } = await this.#send(request);
    const bytes = await readBody(body, MAX_REPLY_BYTES);
    if (bytes.length > MAX_REPLY_BYTES) throw new Error("Its reply is too long.");
    const text = bytes.toString().trim();
    const result = text.includes(`<${root}`) ? (Bun.XML.parse(text) as Fields)[root] : undefined;
    if (result === undefined) throw new Refused(status, headers, bytes);
    return { result: result as Fields, headers };
  }

  async upload(key: string, source: Source, signal: AbortSignal): Promise<string | undefined> {
    const { storageClass } = this.settings;
    const headers: Record<string, string> = storageClass ? { "x-amz-storage-class": storageClass } : {};
    const bodyOf = ({ offset, length }: Range): Request["body"] => ({
      size: length,
      chunks: source.read(offset, length),
    });
    const parts = partsOf(source.size);
    if (parts.length === 1) {
      const body = bodyOf({ offset: 0, length: source.size });
      return (await this.#headersOf({ method: "PUT", key, headers, body }))["x-amz-version-id"];
    }

    const creation = { method: "POST", key, headers, query: { uploads: "" } };
    const uploadId = String((await this.#resultOf(creation, "InitiateMultipartUploadResult")).result.UploadId);
    const Part: Fields[] = [];
    for (const [at, part] of parts.entries()) {
      const query = { uploadId, partNumber: String(at + 1) };
      const send = (): Promise<Fields> => this.#headersOf({ method: "PUT", key, query, body: bodyOf(part) });
      Part.push({ PartNumber: query.partNumber, ETag: (await this.#patiently(send, signal)).etag });
    }
    signal.throwIfAborted();
    const body = Buffer.from(Bun.XML.stringify({ CompleteMultipartUpload: { Part } }) ?? "");
    const completion = { method: "POST", key, query: { uploadId }, body, isSlow: true };
    return (await this.#resultOf(completion, "CompleteMultipartUploadResult")).headers["x-amz-version-id"];
  }

  /** One hiccup must not cost the thousands of parts before it. */
  async #patiently<Result>(send: () => Promise<Result>, signal: AbortSignal): Promise<Result> {
    for (let tries = 1; ; tries++) {
      try {
        return await send();
      } catch (error) {
        if (tries === PART_TRIES || !isOutage(error) || signal.aborted) throw error;
        await sleep(this.surroundings.clock, tries * RETRY_MS, signal);
      }
    }
  }

  async *read({ name, version }: RemoteObject, { offset, length }: Range): AsyncGenerator<Uint8Array> {
    const headers = { range: `bytes=${offset}-${offset + length - 1}` };
    const query = version === undefined ? undefined : { versionId: version };
    yield* (await this.#send({ method: "GET", key: name, headers, query })).body;
  }

  async remove({ name: key, version }: RemoteObject): Promise<void> {
    const listed = await this.#versionsOf(key);
    for (const versionId of listed ?? [version]) {
      const query = versionId === undefined ? undefined : { versionId };
      const headers = await this.#headersOf({ method: "DELETE", key, query });
      if (!query && headers["x-amz-delete-marker"] === "true") {
        throw new Error("Its bucket keeps versions, and the key may not list them.");
      }
    }
  }

  /** Undefined in a store without versions, and for a key that may not ask. */
  async #versionsOf(key: string): Promise<string[] | undefined> {
    try {
      const request = { method: "GET", query: { versions: "", prefix: key } };
      const { result } = await this.#resultOf(request, "ListVersionsResult");
      const all = [...entriesOf(result, "Version"), ...entriesOf(result, "DeleteMarker")];
      return all.filter(({ Key }) => Key === key).map(({ VersionId }) => String(VersionId || "null"));
    } catch (error) {
      if (error instanceof Refused && [200, 403, 501].includes(error.status)) return undefined;
      throw error;
    }
  }

  async abandon(key: string): Promise<void> {
    const request = { method: "GET", query: { uploads: "", prefix: key } };
    const { result } = await this.#resultOf(request, "ListMultipartUploadsResult");
    for (const { Key, UploadId } of entriesOf(result, "Upload")) {
      if (Key === key) await this.#headersOf({ method: "DELETE", key, query: { uploadId: String(UploadId) } });
    }
  }

  async hasAny(prefix: string): Promise<boolean> {
    const request = { method: "GET", query: { "list-type": "2", "max-keys": "1", prefix } };
    return entriesOf((await this.#resultOf(request, "ListBucketResult")).result, "Contents").length > 0;
  }

  close(): void {
    this.#store.close();
  }
}
