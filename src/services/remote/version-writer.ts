/**
 * Writes versions to a Bunker so that they keep their ids, times and ETags. They may be sent in any order, at once, and
 * again. Content is verified on arrival. A failure is `Refused` or `Unreachable`, or what the content threw.
 */
import { encryptedBytes } from "../../codec/cipher.ts";
import { encodeHeaderValue } from "../../common/header-text.ts";
import { NULL_VERSION } from "../../drive/slot.ts";
import { stampAt } from "../../drive/stamps.ts";
import { isAlias, isVersionId, stampOf, versionIdOf } from "../../drive/version-ids.ts";
import type { Checksum, Origin } from "../../set/objects.ts";
import { Refused, type RemoteHeaders } from "./errors.ts";
import { type OutgoingPart, uploadInParts } from "./multipart.ts";
import {
  bypassHeader,
  type Content,
  checksumHeader,
  describingHeaders,
  type PortableVersion,
  taggingHeader,
  wholeOf,
} from "./portable-version.ts";
import type { RemoteRequest, RemoteStore } from "./remote-store.ts";
import { MANIFEST_HEADER, type Manifest } from "./replica-protocol.ts";
import { textOf } from "./reply-body.ts";

/** Up to this, content is read whole and covered by the signature. */
const WHOLE_BYTES = 256 * 1024;
const REPLICA = { replica: "" };
const EXPECTED_OWNER = "x-amz-expected-bucket-owner";

type Name = Pick<PortableVersion, "key" | "stamp" | "version">;

/**
 * For a version from any store. `id` is its id there, or `NULL_VERSION`; one that is no UUID is replaced. `order` sorts
 * the versions of a key that share a microsecond, the highest being the newest, and has at most 40 bits.
 */
export function nameOfForeign(id: string, microseconds: number, order = 0): Pick<Origin, "stamp" | "version"> {
  if (isVersionId(id) && !isAlias(id)) return { stamp: stampOf(id), version: id };
  const stamp = stampAt(microseconds, order.toString(16).padStart(10, "0"));
  return { stamp, version: id === NULL_VERSION || isVersionId(id) ? id : versionIdOf(stamp) };
}

async function bodyOf(
  content: Content,
  offset: number,
  length: number,
  checksum: Pick<Checksum, "algorithm" | "value"> | undefined,
  isEtagDigest = false,
): Promise<Pick<RemoteRequest, "headers" | "body">> {
  const bytes = content(offset, length);
  const headers = checksum ? { [checksumHeader(checksum.algorithm)]: checksum.value } : {};
  if (bytes instanceof Uint8Array || length <= WHOLE_BYTES) return { headers, body: await wholeOf(bytes) };
  if (checksum || isEtagDigest) return { headers, body: { size: length, chunks: bytes } };
  const crc = Buffer.alloc(4);
  async function* summed(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      crc.writeUInt32BE(Bun.hash.crc32(chunk, crc.readUInt32BE()));
      yield chunk;
    }
  }
  const trailer = { name: checksumHeader("CRC32"), valueLength: 8, value: (): string => crc.toString("base64") };
  return { headers, body: { size: length, chunks: summed(bytes), trailer } };
}

export class VersionWriter {
  /** Given an `owner`, nothing is written to another account's bucket. */
  constructor(
    private readonly remote: RemoteStore,
    private readonly manner: Pick<Manifest, "isReplica" | "isExact">,
    private readonly owner?: string,
  ) {}

  /** A version that is there already only gets the changes that `amended` dates later than its own. */
  async write(bucket: string, version: PortableVersion, content: Content): Promise<void> {
    const { key, encryption } = version;
    if (version.isDeleteMarker) return this.#send("DELETE", bucket, key, { headers: this.#manifest(version) });
    try {
      await (version.parts ? this.#writeParts(bucket, version, content) : this.#writeWhole(bucket, version, content));
    } catch (error) {
      if (!(error instanceof Refused && error.remoteCode === "KMS.NotFoundException" && encryption?.keyName))
        throw error;
      await this.write(bucket, { ...version, encryption: { ...encryption, keyName: undefined } }, content);
    }
  }

  /** The same without the content. False when the version is not there. */
  async update(bucket: string, version: Name & Origin & Partial<PortableVersion>): Promise<boolean> {
    try {
      await this.#send("POST", bucket, version.key, {
        headers: { ...taggingHeader(version.tags), ...this.#manifest(version) },
      });
      return true;
    } catch (error) {
      if (error instanceof Refused && error.remoteCode === "NoSuchVersion") return false;
      throw error;
    }
  }

  /** One that is not there counts as removed, whoever owns the bucket. */
  remove(bucket: string, { key, stamp, version }: Name, bypassesGovernance?: boolean): Promise<void> {
    const { [EXPECTED_OWNER]: _, ...headers } = this.#manifest({ stamp, version, modifiedAt: 0, etag: "" });
    return this.#send(
      "DELETE",
      bucket,
      key,
      { headers: { ...headers, ...bypassHeader(bypassesGovernance) } },
      { versionId: version || "null" },
    );
  }

  #manifest(version: Origin & Partial<PortableVersion>, partChecksum?: Checksum): RemoteHeaders {
    const { stamp, modifiedAt, etag, checksum, amended, retention, legalHold, encryption } = version;
    const manifest: Manifest = {
      ...this.manner,
      ...{ stamp, version: version.version, modifiedAt, etag, checksum, amended, retention, legalHold, partChecksum },
      acl: this.manner.isExact ? version.acl : undefined,
      sealedKey: encryption?.kind === "SSE-C" ? encryption.sealedKey : undefined,
    };
    const headers = { [MANIFEST_HEADER]: Buffer.from(JSON.stringify(manifest)).toString("base64") };
    return this.owner === undefined ? headers : { ...headers, [EXPECTED_OWNER]: encodeHeaderValue(this.owner) };
  }

  async #send(
    method: string,
    bucket: string,
    key: string,
    request: Pick<RemoteRequest, "headers" | "body">,
    query: Record<string, string> = {},
  ): Promise<void> {
    await textOf(
      await this.remote.send({ method, bucket, key, query: new URLSearchParams({ ...REPLICA, ...query }), ...request }),
    );
  }

  async #writeWhole(bucket: string, version: PortableVersion, content: Content): Promise<void> {
    const { size, checksum, isEtagDigest } = version;
    const isSealed = version.encryption?.kind === "SSE-C";
    const claim = !isSealed && checksum?.type === "FULL_OBJECT" ? checksum : undefined;
    const { headers, body } = await bodyOf(content, 0, isSealed ? encryptedBytes(size) : size, claim, isEtagDigest);
    const md5 = isEtagDigest && { "content-md5": Buffer.from(version.etag, "hex").toString("base64") };
    await this.#send("PUT", bucket, version.key, {
      headers: { ...describingHeaders(version), ...this.#manifest(version), ...headers, ...md5 },
      body,
    });
  }

  async #writeParts(bucket: string, version: PortableVersion, content: Content): Promise<void> {
    const { key, parts = [], isEtagDigest } = version;
    const isSealed = version.encryption?.kind === "SSE-C";
    const kind = parts.every((part) => part.checksum) ? version.checksum : undefined;
    let end = 0;
    const outgoing = parts.map(({ number, size, checksum: value }): OutgoingPart => {
      const [offset, length] = [end, isSealed ? encryptedBytes(size) : size];
      end += length;
      const checksum: Checksum | undefined =
        kind && value ? { algorithm: kind.algorithm, type: "FULL_OBJECT", value } : undefined;
      const prepare: OutgoingPart["prepare"] = async () => {
        const { headers, body } = await bodyOf(content, offset, length, isSealed ? undefined : checksum, isEtagDigest);
        return { headers: { ...headers, ...this.#manifest(version, checksum) }, body };
      };
      return { number, checksum, prepare };
    });
    const completionHeaders = this.#manifest(version);
    const summing = kind && { "x-amz-checksum-algorithm": kind.algorithm, "x-amz-checksum-type": kind.type };
    const headers = { ...describingHeaders(version), ...completionHeaders, ...summing };
    const etag = isEtagDigest ? version.etag : undefined;
    await uploadInParts(this.remote, {
      bucket,
      key,
      query: REPLICA,
      headers,
      parts: outgoing,
      completionHeaders,
      etag,
    });
  }
}
