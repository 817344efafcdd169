/** What may be cached, and for how long it may be served without asking the upstream. It follows RFC 9111. */
import { randomBytes } from "node:crypto";
import type { Clock } from "../../common/clock.ts";
import type { RemoteHeaders } from "../remote/errors.ts";
import type { Copy } from "./fills.ts";
import type { Description, Validation } from "./protocol.ts";

const MAX_DOUBTED_KEYS = 4096;
const DIRECTIVE = /([\w-]+)(?:\s*=\s*(?:"([^"]*)"|([^,\s]*)))?/g;
/** Those that belong to the object, and not to one reply or to the server. */
const OBJECT_HEADER =
  /^(cache-control|content-(disposition|encoding|language|type)|etag|expires|last-modified|x-amz-(?!request-id$|id-2$|request-charged$).*)$/;

/** By lower-case name. The first of a repeated directive counts. */
export function parseCacheControl(header = ""): Map<string, string> {
  const directives = [...header.matchAll(DIRECTIVE)].reverse();
  return new Map(directives.map(([, name = "", quoted, bare]) => [name.toLowerCase(), quoted ?? bare ?? ""]));
}

/** What cannot be read counts as zero, which is the safe side. */
export function secondsInMs(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  return /^\d+$/.test(text) ? Math.min(Number(text), 2 ** 31) * 1000 : 0;
}

export function forbidsCaching(headers: RemoteHeaders): boolean {
  const directives = parseCacheControl(headers["cache-control"]);
  return (
    directives.has("no-store") ||
    directives.has("private") ||
    "x-amz-server-side-encryption-customer-algorithm" in headers
  );
}

function lifetimeMsOf(
  { age, expires }: RemoteHeaders,
  directives: Map<string, string>,
  now: number,
): number | undefined {
  if (directives.has("no-cache")) return 0;
  const maxAgeMs = secondsInMs(directives.get("s-maxage") ?? directives.get("max-age"));
  // The upstream may be a cache itself.
  if (maxAgeMs !== undefined) return Math.max(0, maxAgeMs - (secondsInMs(age) ?? 0));
  if (expires === undefined) return undefined;
  // `Date.parse` would take a bare number for a year.
  return expires.includes(":") ? Math.max(0, Date.parse(expires) - now || 0) : 0;
}

/** From the reply to a HEAD or a whole GET. Undefined when the object may not be cached, or cannot be told from the next. */
export function describe(headers: RemoteHeaders, validated: Validation): Description | undefined {
  const { etag, "content-length": length = "" } = headers;
  if (forbidsCaching(headers) || !etag || etag.startsWith("W/") || !/^\d{1,15}$/.test(length)) return undefined;
  const directives = parseCacheControl(headers["cache-control"]);
  return {
    etag,
    size: Number(length),
    modifiedAt: Date.parse(headers["last-modified"] ?? "") || validated.time,
    headers: Object.fromEntries(Object.entries(headers).filter(([name]) => OBJECT_HEADER.test(name))),
    lifetimeMs: lifetimeMsOf(headers, directives, validated.time),
    mustRevalidate: directives.has("must-revalidate") || directives.has("proxy-revalidate"),
    validated,
  };
}

/** Nothing from before its drive was last opened is fresh, since a crash may have lost the news of a write. */
export class Freshness {
  readonly #run = randomBytes(6).toString("hex");
  /** What was validated before these ticks is not fresh: anything, and by bucket and key. */
  #trustedFrom = Number.NEGATIVE_INFINITY;
  readonly #doubted = new Map<string, number>();

  constructor(
    private readonly defaultLifetimeMs: number,
    private readonly clock: Clock,
  ) {}

  /** Take it before the upstream is asked. */
  now(): Validation {
    return { time: this.clock.now(), run: this.#run, tick: this.clock.monotonic() };
  }

  isFresh({ name, description, drive }: Copy, maxAgeMs = Number.POSITIVE_INFINITY): boolean {
    const { bucket, key } = name;
    const { validated, lifetimeMs } = description;
    if (validated.run !== this.#run || validated.tick < Math.max(this.#trustedFrom, drive.openedAt)) return false;
    if (this.#doubted.size > 0 && validated.tick < (this.#doubted.get(`${bucket}/${key}`) ?? 0)) return false;
    return this.clock.monotonic() - validated.tick < Math.min(lifetimeMs ?? this.defaultLifetimeMs, maxAgeMs);
  }

  /** Makes the keys, or without any everything, need revalidation now and for so long. Their bytes stay. */
  doubt(bucket: string, keys: readonly string[] | undefined, forMs: number): void {
    const until = this.clock.monotonic() + forMs;
    for (const key of keys ?? []) {
      const name = `${bucket}/${key}`;
      this.#doubted.set(name, Math.max(until, this.#doubted.get(name) ?? 0));
    }
    if (keys && this.#doubted.size <= MAX_DOUBTED_KEYS) return;
    this.#trustedFrom = Math.max(this.#trustedFrom, until, ...this.#doubted.values());
    this.#doubted.clear();
  }
}
