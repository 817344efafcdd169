/** Which pages of other origins may read a bucket's replies. It grants no access: policies still decide that. */
import type { Reply, ReplyHeaders } from "../http/reply.ts";
import type { RequestHeaders } from "../iam/signed-request.ts";
import { defineBucketSetting } from "../store/bucket-setting.ts";
import type { BucketInfo } from "../store/object-store.ts";
import { S3Error } from "./errors.ts";
import { MAX_PREFLIGHT_HEADERS } from "./limits.ts";

export const CORS_METHODS: readonly string[] = ["GET", "PUT", "POST", "DELETE", "HEAD"];

export interface CorsRule {
  id?: string;
  /** These and `headers` may hold wildcards. */
  origins: readonly string[];
  methods: readonly string[];
  headers: readonly string[];
  exposedHeaders: readonly string[];
  maxAgeSeconds?: number;
}

export const BUCKET_CORS = defineBucketSetting<CorsRule[]>("cors");

const ASKED_METHOD = "access-control-request-method";
const ASKED_HEADERS = "access-control-request-headers";
const VARY = "Origin, Access-Control-Request-Headers, Access-Control-Request-Method";
/** Stands for the names of all headers that the reply has. Browsers take it literally when they send credentials. */
const EVERY_HEADER = "*";

/** The bucket's own, else one that lets the server's allowed origins do anything. Undefined when CORS is off. */
export function corsRulesOf(
  bucket: BucketInfo | undefined,
  origins: readonly string[] | undefined,
): readonly CorsRule[] | undefined {
  const own = BUCKET_CORS.of(bucket?.settings);
  if (own || !origins?.length) return own;
  return [{ origins, methods: CORS_METHODS, headers: ["*"], exposedHeaders: [EVERY_HEADER] }];
}

/** Answers `OPTIONS`, which is never signed. A missing bucket is not told from one without rules. */
export function preflight(rules: readonly CorsRule[] | undefined, headers: RequestHeaders): Reply {
  if (!headers.get("origin"))
    throw new S3Error("BadRequest", "Insufficient information. Origin request header needed.");
  const method = headers.get(ASKED_METHOD) ?? "";
  if (!CORS_METHODS.includes(method)) {
    throw new S3Error("BadRequest", `Access-Control-Request-Method must be one of ${CORS_METHODS.join(", ")}.`);
  }
  if (!rules) throw new S3Error("AccessForbidden", "CORSResponse: CORS is not enabled for this bucket.");
  if (findRule(rules, method, headers)) return { status: 200, headers: {} };
  const message = "CORSResponse: no CORS rule allows this origin together with this method and these headers.";
  throw new S3Error("AccessForbidden", message, { Method: method });
}

/** `Vary` goes on every reply, or a cache would hand one that was made for no origin to a page that needs its own. */
export function addCorsHeaders(
  reply: ReplyHeaders,
  rules: readonly CorsRule[],
  { method, headers }: { method: string; headers: RequestHeaders },
): void {
  const rule = findRule(rules, headers.get(ASKED_METHOD) ?? method, headers);
  if (rule) {
    const exposed = rule.exposedHeaders.includes(EVERY_HEADER) ? ["Date", ...Object.keys(reply)] : rule.exposedHeaders;
    const asked = askedHeaders(headers);
    // Cookies are never shared with all the web.
    const isOpen = rule.origins.includes("*");
    reply["Access-Control-Allow-Origin"] = isOpen ? "*" : (headers.get("origin") ?? "");
    if (!isOpen) reply["Access-Control-Allow-Credentials"] = "true";
    reply["Access-Control-Allow-Methods"] = rule.methods.join(", ");
    if (asked.length > 0) reply["Access-Control-Allow-Headers"] = asked.join(", ");
    if (exposed.length > 0) reply["Access-Control-Expose-Headers"] = exposed.join(", ");
    if (rule.maxAgeSeconds !== undefined) reply["Access-Control-Max-Age"] = rule.maxAgeSeconds;
  }
  reply.Vary = VARY;
}

function findRule(rules: readonly CorsRule[], method: string, headers: RequestHeaders): CorsRule | undefined {
  const origin = headers.get("origin")?.toLowerCase();
  if (!origin) return undefined;
  const asked = askedHeaders(headers);
  if (asked.length > MAX_PREFLIGHT_HEADERS) return undefined;
  return rules.find((rule) => {
    if (!rule.methods.includes(method) || !matcherOf(rule.origins)(origin)) return false;
    return asked.every(matcherOf(rule.headers));
  });
}

function askedHeaders(headers: RequestHeaders): string[] {
  const names = headers.get(ASKED_HEADERS)?.toLowerCase().split(",") ?? [];
  return [...new Set(names.map((name) => name.trim()))].filter(Boolean);
}

/** Takes text in lower case. */
function matcherOf(patterns: readonly string[]): (text: string) => boolean {
  const split = patterns.map((pattern) => pattern.toLowerCase().split("*"));
  return (text) => split.some((pieces) => matches(pieces, text));
}

/** `pieces` are what stands between a pattern's stars. */
function matches(pieces: readonly string[], text: string): boolean {
  const [first = "", last = ""] = [pieces[0], pieces.at(-1)];
  if (pieces.length === 1) return text === first;
  if (!text.startsWith(first)) return false;
  let at = first.length;
  for (const piece of pieces.slice(1, -1)) {
    const found = text.indexOf(piece, at);
    if (found < 0) return false;
    at = found + piece.length;
  }
  return text.length - at >= last.length && text.endsWith(last);
}
