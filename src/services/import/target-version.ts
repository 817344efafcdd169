/** One version's place in the target: what is there, and the changes that need no content. */
import type { Tags } from "../../set/objects.ts";
import { legalHoldXml, retentionXml, taggingXml } from "../remote/amendment-xml.ts";
import { bypassHeader } from "../remote/portable-version.ts";
import { attributesOf, unquoted } from "./attributes.ts";
import { sha256Of } from "./content.ts";
import { type Call, type Endpoint, isRefusal } from "./endpoint.ts";
import type { Description } from "./source.ts";

export interface Held extends Pick<Description, "headers" | "retention" | "legalHold" | "etag"> {
  isDeleteMarker: boolean;
  /** To the second. */
  modifiedAt: number;
  size: number;
  hasTags: boolean;
}

const sorted = (tags: Tags = []): string[] => tags.map((tag) => JSON.stringify(tag)).sort();

export class TargetVersion {
  readonly #name: { bucket: string; key: string; query: { versionId: string } };

  constructor(
    private readonly target: Endpoint,
    bucket: string,
    key: string,
    versionId: string,
  ) {
    this.#name = { bucket, key, query: { versionId } };
  }

  async look(): Promise<Held | undefined> {
    const reply = await this.target.call({ method: "HEAD", ...this.#name }).catch((error: unknown) => {
      if (isRefusal(error, 404, 405)) return error.status === 405 ? error : undefined;
      throw error;
    });
    if (!reply) return undefined;
    const { headers } = reply;
    return {
      ...attributesOf(headers),
      isDeleteMarker: headers["x-amz-delete-marker"] === "true",
      modifiedAt: Date.parse(headers["last-modified"] ?? ""),
      etag: unquoted(headers.etag),
      size: Number(headers["content-length"]),
      hasTags: "x-amz-tagging-count" in headers,
    };
  }

  /** The requests that would bring its tags and lock up to date. */
  async changes(held: Held, { tags, retention, legalHold }: Description): Promise<Call[]> {
    const { bucket, key, query } = this.#name;
    const put = (subresource: string, body: string, headers = {}): Call => {
      return { method: "PUT", bucket, key, query: { ...query, [subresource]: "" }, headers, body };
    };
    const calls: Call[] = [];
    const heldTags = held.hasTags ? await this.target.tags(bucket, key, query) : [];
    if (!Bun.deepEquals(sorted(heldTags), sorted(tags))) calls.push(put("tagging", taggingXml(tags)));
    // Some stores give the date only to the second, and one that has passed binds nobody.
    const binding = (lock: Description["retention"]): unknown =>
      lock && lock.until > this.target.now() ? [lock.mode, Math.floor(lock.until / 1000)] : undefined;
    if (!Bun.deepEquals(binding(held.retention), binding(retention))) {
      const xml = retentionXml(binding(retention) ? retention : undefined);
      calls.push(put("retention", xml, bypassHeader(true)));
    }
    if (Boolean(held.legalHold) !== Boolean(legalHold)) {
      calls.push(put("legal-hold", legalHoldXml(legalHold)));
    }
    return calls;
  }

  sha256(): Promise<string> {
    const request = { method: "GET", ...this.#name, query: new URLSearchParams(this.#name.query) };
    return this.target.persist(async () => sha256Of((await this.target.remote.send(request)).body));
  }

  /** No lock is bypassed. */
  async remove(): Promise<void> {
    await this.target.call({ method: "DELETE", ...this.#name });
  }
}
