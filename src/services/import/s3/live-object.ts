/** One version in a running store: what its API tells of it, and its bytes. */
import { CHECKSUM_ALGORITHMS } from "../../../codec/checksums.ts";
import { decodeHeaderValue } from "../../../common/header-text.ts";
import { compareKeys } from "../../../common/key-order.ts";
import { MAX_PARTS } from "../../../common/part-limits.ts";
import type { Checksum, PartSummary } from "../../../set/objects.ts";
import { type RemoteHeaders, Unreachable } from "../../remote/errors.ts";
import { checksumHeader } from "../../remote/portable-version.ts";
import { attributesOf, unquoted } from "../attributes.ts";
import { type Endpoint, isRefusal, type Listed } from "../endpoint.ts";
import { reasonOf } from "../report.ts";
import { grantsToOthers } from "../settings.ts";
import { type Description, Unmovable } from "../source.ts";

export interface BucketTraits {
  name: string;
  isVersioned: boolean;
  /** Its replies to HEAD say whether there are tags. */
  countsTags: boolean;
  hasAcls: boolean;
}

const SSE = "x-amz-server-side-encryption";
const WITH_CHECKSUM = { "x-amz-checksum-mode": "ENABLED" };

function checksumOf(headers: RemoteHeaders): Checksum | undefined {
  const algorithm = CHECKSUM_ALGORITHMS.find((name) => headers[checksumHeader(name)]);
  const value = algorithm && headers[checksumHeader(algorithm)];
  return value ? { algorithm, type: value.includes("-") ? "COMPOSITE" : "FULL_OBJECT", value } : undefined;
}

function encryptionOf(headers: RemoteHeaders): Description["encryption"] {
  if (!headers[SSE]) return undefined;
  if (headers[SSE] === "AES256") return { kind: "SSE-S3" };
  const keyName = decodeHeaderValue(headers[`${SSE}-aws-kms-key-id`] ?? "").replace(/^arn:aws:kms:(.*[:/])?/, "");
  return { kind: "SSE-KMS", keyName: keyName || undefined, context: headers[`${SSE}-context`] };
}

function changed(): Unmovable {
  return new Unmovable("It changed while the import ran. Run it again.");
}

export class LiveObject {
  readonly #name: { bucket: string; key: string; query: Record<string, string> };

  constructor(
    private readonly store: Endpoint,
    private readonly bucket: BucketTraits,
    private readonly listed: Listed,
  ) {
    this.#name = { bucket: bucket.name, key: listed.key, query: bucket.isVersioned ? { versionId: listed.id } : {} };
  }

  async describe(): Promise<Description | "marker" | "gone"> {
    const { listed } = this;
    if (listed.isDeleteMarker) return "marker";
    let headers: RemoteHeaders;
    try {
      headers = await this.#head({});
    } catch (error) {
      if (isRefusal(error, 404)) return this.#confirmGone();
      // A reply to HEAD has no body to name its cause, and this is the only one that S3 has for a 400.
      if (isRefusal(error, 400) && /^(InvalidRequest)?$/.test(error.remoteCode ?? "")) throw Unmovable.customerKey();
      throw ofSource(error);
    }
    const modifiedAt = Date.parse(headers["last-modified"] ?? "");
    if (Math.abs(modifiedAt - listed.modifiedAt) >= 1000 || Number(headers["content-length"]) !== listed.size)
      throw changed();

    const etag = unquoted(headers.etag);
    const attributes = attributesOf(headers);
    const { bucket, key, query } = this.#name;
    const mayHaveTags = !this.bucket.countsTags || "x-amz-tagging-count" in headers;
    const tags = mayHaveTags ? await ifSupported(this.store.tags(bucket, key, query)) : undefined;
    const acl =
      this.bucket.hasAcls && (await ifSupported(this.store.xml({ bucket, key, query: { ...query, acl: "" } })));
    if (acl && grantsToOthers(acl))
      attributes.omissions.push("It was moved without its ACL, which grants access to others.");
    let parts: Promise<PartSummary[] | undefined> | undefined;
    return {
      ...attributes,
      ...{ etag, tags, checksum: checksumOf(headers), encryption: encryptionOf(headers) },
      parts: () => (parts ??= this.#parts(etag)),
      read: () => this.#read(headers.etag ?? ""),
    };
  }

  /** A store also answers 404 for what it has lost, and a proxy for a key that it has mangled. */
  async #confirmGone(): Promise<"gone"> {
    const { key, id } = this.listed;
    for await (const other of this.store.list(this.bucket.name, this.bucket.isVersioned, key)) {
      if (compareKeys(other.key, key) > 0) break;
      if (other.key === key && other.id === id) throw new Unmovable("The source lists it, but answers 404 for it.");
    }
    return "gone";
  }

  async #head(query: Record<string, string>): Promise<RemoteHeaders> {
    const call = { method: "HEAD", ...this.#name, query: { ...this.#name.query, ...query }, headers: WITH_CHECKSUM };
    return (await this.store.call(call)).headers;
  }

  /** Undefined when the store cannot tell. The object then travels in one piece, and keeps its ETag all the same. */
  async #parts(etag: string): Promise<PartSummary[] | undefined> {
    const count = Number(/-(\d+)$/.exec(etag)?.[1] ?? 0);
    if (count === 0 || count > MAX_PARTS) return undefined;
    const parts: PartSummary[] = [];
    let size = 0;
    for (let number = 1; number <= count && size <= this.listed.size; number++) {
      const headers = await this.#head({ partNumber: String(number) }).catch((error: unknown) => {
        if (isRefusal(error, 400, 416, 501)) return undefined;
        throw ofSource(error);
      });
      if (!headers) return undefined;
      const checksum = checksumOf(headers)?.value;
      parts.push({
        number,
        size: Number(headers["content-length"]),
        checksum: checksum?.includes("-") ? undefined : checksum,
      });
      size += Number(headers["content-length"]);
    }
    return size === this.listed.size && parts.length === count ? parts : undefined;
  }

  /** A connection that breaks after some bytes is taken up where it broke. */
  async *#read(etag: string): AsyncGenerator<Uint8Array> {
    const { store, listed } = this;
    for (let position = 0; position < listed.size; ) {
      const start = position;
      const headers = { ...(etag && { "if-match": etag }), ...(start > 0 && { range: `bytes=${start}-` }) };
      const request = { method: "GET", ...this.#name, query: new URLSearchParams(this.#name.query), headers };
      try {
        const reply = await store.persist(() => store.remote.send(request));
        if (reply.headers.etag !== etag || reply.status !== (start > 0 ? 206 : 200)) {
          reply.discard();
          throw changed();
        }
        for await (const chunk of reply.body) {
          position += chunk.length;
          yield chunk;
        }
        return;
      } catch (error) {
        if (isRefusal(error, 404, 412)) throw changed();
        if (!(error instanceof Unreachable) || position === start) throw ofSource(error);
      }
    }
  }
}

/** It has been tried often enough, and must not pass for a failure of the target. */
function ofSource(error: unknown): Error {
  if (error instanceof Unmovable) return error;
  return Object.assign(new Unmovable(`The source does not hand it over: ${reasonOf(error)}`), { cause: error });
}

function ifSupported<Result>(request: Promise<Result>): Promise<Result | undefined> {
  return request.catch((error: unknown) => {
    if (isRefusal(error, 405, 501)) return undefined;
    throw ofSource(error);
  });
}
