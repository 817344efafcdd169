/** The requests that an import makes of a running store, be it the source or the target. */
import { type Clock, sleep } from "../../common/clock.ts";
import { SetupError } from "../../common/errors.ts";
import { compareKeys } from "../../common/key-order.ts";
import type { Tags } from "../../set/objects.ts";
import { isOutage, Refused, type RemoteHeaders, Unreachable } from "../remote/errors.ts";
import type { RemoteRequest, RemoteStore } from "../remote/remote-store.ts";
import { readBody } from "../remote/reply-body.ts";
import { reasonOf } from "./report.ts";
import { NULL_ID, Unmovable } from "./source.ts";
import { type Element, elementsIn, parseElement, textIn } from "./xml.ts";

export interface Call extends Omit<RemoteRequest, "query" | "body"> {
  query?: Record<string, string>;
  body?: Uint8Array | string;
}

export interface Listed {
  key: string;
  id: string;
  isLatest: boolean;
  isDeleteMarker: boolean;
  modifiedAt: number;
  size: number;
}

const RETRY_DELAYS_MS = [200, 1000, 3000, 10_000];
const MAX_REPLY_BYTES = 256 * 2 ** 20;
const STORAGE_FULL = 507;

export function adminCall(method: string, route: string, query?: Record<string, string>): Call {
  return { method, bucket: "minio", key: `admin/v3/${route}`, ...(query && { query }) };
}

export function isRefusal(error: unknown, ...statuses: number[]): error is Refused {
  return error instanceof Refused && statuses.includes(error.status);
}

export class Endpoint {
  constructor(
    readonly remote: RemoteStore,
    private readonly clock: Clock,
  ) {}

  get origin(): string {
    return this.remote.settings.origin;
  }

  now(): number {
    return this.clock.now();
  }

  /** Tries again while a store is away or busy. */
  async persist<Result>(action: () => Promise<Result>): Promise<Result> {
    for (const delayMs of RETRY_DELAYS_MS) {
      try {
        return await action();
      } catch (error) {
        if (!(isOutage(error) || isRefusal(error, 429)) || isRefusal(error, STORAGE_FULL)) throw error;
      }
      await sleep(this.clock, delayMs);
    }
    return action();
  }

  /** Ends the import if the error means that everything after it would fail too. */
  async stopIfHopeless(error: unknown): Promise<void> {
    const isLasting = (trouble: unknown): boolean =>
      isOutage(trouble) || (trouble instanceof Refused && trouble.isOfSignature);
    const seen = (error instanceof Error && error.cause) || error;
    if (!isLasting(seen)) return;
    const cause = isRefusal(seen, STORAGE_FULL) ? seen : await this.remote.probe();
    if (!cause || !isLasting(cause)) return;
    const reason = cause instanceof Unreachable ? `it cannot be reached (${cause.reason}).` : reasonOf(cause);
    throw new SetupError(`Stopped because of ${this.origin}: ${reason} Run the same command to go on from here.`);
  }

  call({ query, body, ...request }: Call): Promise<{ headers: RemoteHeaders; bytes: Buffer }> {
    const content = typeof body === "string" ? Buffer.from(body) : body;
    return this.persist(async () => {
      const reply = await this.remote.send({ ...request, query: new URLSearchParams(query), body: content });
      const bytes = await readBody(reply.body, MAX_REPLY_BYTES);
      if (bytes.length <= MAX_REPLY_BYTES) return { headers: reply.headers, bytes };
      throw new Unmovable(`${this.origin} sent a reply of over ${MAX_REPLY_BYTES} bytes.`);
    });
  }

  async xml(call: Omit<Call, "method">): Promise<Element> {
    const { bytes } = await this.call({ method: "GET", ...call });
    try {
      return parseElement(bytes.toString());
    } catch {
      throw new Unmovable(`The reply of ${this.origin} is not XML.`);
    }
  }

  async buckets(): Promise<string[]> {
    const names: string[] = [];
    for (let query = {}; ; ) {
      const page = await this.xml({ query });
      if (page.name !== "ListAllMyBucketsResult") throw new Unmovable("Its reply is no list of buckets.");
      names.push(...elementsIn(elementsIn(page, "Buckets")[0], "Bucket").flatMap((one) => textIn(one, "Name") ?? []));
      const token = textIn(page, "ContinuationToken");
      if (!token) return names;
      query = { "continuation-token": token };
    }
  }

  async tags(bucket: string, key: string, version: Record<string, string>): Promise<Tags> {
    const tagging = await this.xml({ bucket, key, query: { tagging: "", ...version } });
    const tags = elementsIn(elementsIn(tagging, "TagSet")[0], "Tag");
    return tags.map((tag) => [textIn(tag, "Key") ?? "", textIn(tag, "Value") ?? ""]);
  }

  /** By key, and newest first. Without versions it asks in the way that every store knows. */
  async *list(bucket: string, withVersions: boolean, prefix = ""): AsyncGenerator<Listed> {
    const always = { ...(withVersions ? { versions: "" } : { "list-type": "2" }), "encoding-type": "url", prefix };
    for (let position = {}; ; ) {
      const page = await this.xml({ bucket, query: { ...always, ...position } });
      // Stores differ in the name. An error or a proxy's page must not pass for an empty bucket.
      if (!/^List(Bucket|Object|Version)/.test(page.name))
        throw new Unmovable(`The reply of ${this.origin} is no listing.`);
      const isEncoded = textIn(page, "EncodingType") === "url";
      const decode = (text = ""): string => (isEncoded ? decodeURIComponent(text.replaceAll("+", " ")) : text);
      const entries = elementsIn(page, "Contents", "Version", "DeleteMarker").map(
        (entry): Listed => ({
          key: decode(textIn(entry, "Key")),
          id: textIn(entry, "VersionId") || NULL_ID,
          isLatest: textIn(entry, "IsLatest") !== "false",
          isDeleteMarker: entry.name === "DeleteMarker",
          modifiedAt: Date.parse(textIn(entry, "LastModified") ?? ""),
          size: Number(textIn(entry, "Size") ?? 0),
        }),
      );
      // Some stores list a page's delete markers apart from its versions.
      yield* entries.sort(
        (a, b) => compareKeys(a.key, b.key) || Number(b.isLatest) - Number(a.isLatest) || b.modifiedAt - a.modifiedAt,
      );
      if (textIn(page, "IsTruncated") !== "true") return;
      const id = textIn(page, "NextVersionIdMarker");
      const next = withVersions
        ? { "key-marker": decode(textIn(page, "NextKeyMarker")), ...(id && { "version-id-marker": id }) }
        : { "continuation-token": textIn(page, "NextContinuationToken") ?? "" };
      if (!Object.values(next)[0] || Bun.deepEquals(next, position)) {
        throw new Unmovable(`The listing of ${this.origin} does not say how to go on.`);
      }
      position = next;
    }
  }
}
