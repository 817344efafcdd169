/** Versions at a store that is no Bunker. It names and dates them itself, so a copy is known by the id that it gave. */
import { hash } from "node:crypto";
import { BunkerError } from "../../common/errors.ts";
import { MAX_PART_BYTES, MIN_PART_BYTES } from "../../common/part-limits.ts";
import type { PartSummary } from "../../set/objects.ts";
import { legalHoldXml, retentionXml, taggingXml } from "../remote/amendment-xml.ts";
import { Refused, type RemoteHeaders } from "../remote/errors.ts";
import { uploadInParts } from "../remote/multipart.ts";
import {
  asksToUnpack,
  bypassHeader,
  type Content,
  describingHeaders,
  type PortableVersion,
  SNOWBALL_HEADER,
  wholeOf,
} from "../remote/portable-version.ts";
import type { RemoteRequest, RemoteStore } from "../remote/remote-store.ts";
import { textOf } from "../remote/reply-body.ts";

const WHOLE_BYTES = 256 * 1024;

/** The same content twice: to hash before it is sent, and to send. */
export interface Source {
  toHash: Content;
  toSend: Content;
}

/** The parts as they are, which keeps the ETag, unless S3 would refuse them. */
function partsOf({ parts, size, headers }: PortableVersion): PartSummary[] | undefined {
  if (parts?.slice(0, -1).every((part) => part.size >= MIN_PART_BYTES)) return parts;
  // An archive is only ever unpacked when it comes whole.
  if (size <= MAX_PART_BYTES) return asksToUnpack(headers[SNOWBALL_HEADER]) ? [{ number: 1, size }] : undefined;
  const sizeOf = (at: number): number => Math.min(MAX_PART_BYTES, size - at * MAX_PART_BYTES);
  return Array.from({ length: Math.ceil(size / MAX_PART_BYTES) }, (_, at) => ({ number: at + 1, size: sizeOf(at) }));
}

/** `Content-MD5` is the one check that every store makes, and Object Lock requires it. */
async function bodyOf(
  { toHash, toSend }: Source,
  offset: number,
  size: number,
): Promise<Pick<RemoteRequest, "headers" | "body">> {
  if (size <= WHOLE_BYTES) {
    const body = await wholeOf(toSend(offset, size));
    return { headers: { "content-md5": hash("md5", body, "base64") }, body };
  }
  const md5 = new Bun.CryptoHasher("md5");
  const first = toHash(offset, size);
  for await (const chunk of first instanceof Uint8Array ? [first] : first) md5.update(chunk);
  const chunks = toSend(offset, size);
  return {
    headers: { "content-md5": md5.digest("base64") },
    body: chunks instanceof Uint8Array ? chunks : { size, chunks },
  };
}

function lockHeaders({ retention, legalHold }: PortableVersion, now: number): RemoteHeaders {
  const headers: RemoteHeaders = legalHold ? { "x-amz-object-lock-legal-hold": "ON" } : {};
  if (!retention || retention.until <= now) return headers;
  headers["x-amz-object-lock-mode"] = retention.mode;
  headers["x-amz-object-lock-retain-until-date"] = new Date(retention.until).toISOString();
  return headers;
}

function idIn(headers: RemoteHeaders): string | undefined {
  const id = headers["x-amz-version-id"];
  return id === "null" ? undefined : id;
}

export function refuseUncopyable({ encryption }: Pick<PortableVersion, "encryption">): void {
  if (encryption?.kind === "SSE-C")
    throw new BunkerError("InvalidRequest", "Only a Bunker can take an SSE-C object without its key.");
}

/** Without a `copyId` the bucket has no versioning, and the key's only object is meant. */
export class PlainCopies {
  constructor(
    private readonly remote: RemoteStore,
    private readonly bucket: string,
  ) {}

  async #send(
    method: string,
    key: string,
    query: Record<string, string | undefined>,
    request: Pick<RemoteRequest, "headers" | "body"> = {},
  ): Promise<RemoteHeaders> {
    const given = Object.entries(query).filter((pair): pair is [string, string] => pair[1] !== undefined);
    const reply = await this.remote.send({
      method,
      bucket: this.bucket,
      key,
      query: new URLSearchParams(given),
      ...request,
    });
    await textOf(reply);
    return reply.headers;
  }

  /** Returns the copy's id. */
  async write(version: PortableVersion, source: Source, now: number): Promise<string | undefined> {
    const { key, size } = version;
    if (version.isDeleteMarker) return idIn(await this.#send("DELETE", key, {}));
    const headers = { ...describingHeaders(version), ...lockHeaders(version, now) };
    const parts = partsOf(version);
    if (!parts) {
      const content = await bodyOf(source, 0, size);
      return idIn(await this.#send("PUT", key, {}, { ...content, headers: { ...headers, ...content.headers } }));
    }
    let end = 0;
    const outgoing = parts.map((part) => {
      const offset = end;
      end += part.size;
      return { number: part.number, prepare: () => bodyOf(source, offset, part.size) };
    });
    return idIn(await uploadInParts(this.remote, { bucket: this.bucket, key, headers, parts: outgoing }));
  }

  async has(key: string, copyId: string): Promise<boolean> {
    try {
      return Boolean(await this.#send("HEAD", key, { versionId: copyId }));
    } catch (error) {
      if (!(error instanceof Refused) || ![400, 404, 405].includes(error.status)) throw error;
      return error.status === 405;
    }
  }

  /** Sends the fields that have changed since the version was written. A copy that has gone needs none. */
  async update(
    {
      key,
      amended = {},
      tags = [],
      retention,
      legalHold,
    }: Pick<PortableVersion, "key" | "amended" | "tags" | "retention" | "legalHold">,
    copyId: string | undefined,
    now: number,
  ): Promise<void> {
    const set = (name: string, xml: string, headers: RemoteHeaders = {}): Promise<unknown> => {
      const body = Buffer.from(xml);
      return this.#send(
        "PUT",
        key,
        { [name]: "", versionId: copyId },
        { body, headers: { ...headers, "content-md5": hash("md5", body, "base64") } },
      );
    };
    try {
      if (amended.tags && tags.length === 0) await this.#send("DELETE", key, { tagging: "", versionId: copyId });
      else if (amended.tags) await set("tagging", taggingXml(tags));
      if (amended.legalHold) await set("legal-hold", legalHoldXml(legalHold));
      if (amended.retention && retention && retention.until > now) await set("retention", retentionXml(retention));
    } catch (error) {
      if (!isMissing(error)) throw error;
    }
  }

  async remove(key: string, copyId: string | undefined, bypassesGovernance?: boolean): Promise<void> {
    await this.#send("DELETE", key, { versionId: copyId }, { headers: bypassHeader(bypassesGovernance) }).catch(
      (error: unknown) => {
        if (!isMissing(error)) throw error;
      },
    );
  }
}

function isMissing(error: unknown): boolean {
  return error instanceof Refused && (error.remoteCode === "NoSuchKey" || error.remoteCode === "NoSuchVersion");
}
