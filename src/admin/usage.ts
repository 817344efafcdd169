/** `GET /_bunker/v1/usage`: what is using the space. */
import { invalidArgument } from "../s3/errors.ts";
import { MAX_KEY_BYTES } from "../s3/limits.ts";
import { checkBucketName } from "../s3/names.ts";
import type { OwnReply, OwnRequest, OwnRoute } from "../s3/own-routes.ts";
import type { UsageAnswer, UsageRequest } from "../services/scanner/protocol.ts";
import { MAX_FOLDERS, type RankedFolder } from "../services/scanner/ranking.ts";
import type { Buckets } from "../store/buckets.ts";
import { MAX_DEPTH, USAGE_PATH, type UsageEntry, type UsageReport } from "./usage-report.ts";

const PARAMETERS = ["bucket", "prefix", "depth", "limit"];
const DEFAULT_LIMIT = 1000;

export interface UsageBackend {
  buckets: Pick<Buckets, "get" | "list">;
  usage(request: UsageRequest): Promise<UsageAnswer>;
}

export function wholeNumberArgument(
  query: URLSearchParams,
  name: string,
  lowest: number,
  highest: number,
): number | undefined {
  const text = query.get(name);
  if (!text) return undefined;
  if (/^\d+$/.test(text) && Number(text) >= lowest && Number(text) <= highest) return Number(text);
  throw invalidArgument(name, text, `${name} must be a whole number from ${lowest} to ${highest}.`);
}

/** A misspelt `prefix` would otherwise get the figures of the whole bucket. */
function refuseUnknown(query: URLSearchParams): void {
  for (const [name, value] of query) {
    if (PARAMETERS.includes(name) || /^x-amz-/i.test(name)) continue;
    throw invalidArgument(
      name,
      value,
      `${JSON.stringify(name)} is not a parameter. There are: ${PARAMETERS.join(", ")}.`,
    );
  }
}

async function readRequest(query: URLSearchParams, { buckets }: UsageBackend): Promise<UsageRequest> {
  refuseUnknown(query);
  const bucket = query.get("bucket");
  const prefix = query.get("prefix") ?? "";
  const depth = wholeNumberArgument(query, "depth", 0, MAX_DEPTH) ?? 1;
  const limit = wholeNumberArgument(query, "limit", 1, MAX_FOLDERS) ?? DEFAULT_LIMIT;
  if (Buffer.byteLength(prefix) > MAX_KEY_BYTES) {
    throw invalidArgument("prefix", prefix, `prefix must be at most ${MAX_KEY_BYTES} bytes long, as a key is.`);
  }
  if (!bucket && prefix) throw invalidArgument("prefix", prefix, "prefix needs a bucket.");
  const chosen = bucket ? [await buckets.get(checkBucketName(bucket))] : await buckets.list();
  const top = bucket ? `${bucket}/${prefix}` : "";
  return { buckets: chosen.map(({ name, id }) => ({ name, id })), top, prefix, depth, limit };
}

function entryOf(folder: RankedFolder): UsageEntry {
  const { prefix: path, objects, versions, deleteMarkers, bytes, uploads, uploadBytes, omittedChildren } = folder;
  const slash = path.indexOf("/");
  const [bucket, prefix] = [path.slice(0, slash), path.slice(slash + 1)];
  const children = folder.children.map(entryOf);
  return { bucket, prefix, objects, versions, deleteMarkers, bytes, uploads, uploadBytes, omittedChildren, children };
}

export function usageRoute(backend: UsageBackend): OwnRoute {
  async function handle({ query, authorize }: OwnRequest): Promise<OwnReply> {
    await authorize({ action: "admin:DataUsageInfo" });
    const { top, scannedAt, tiers, ...histograms } = await backend.usage(await readRequest(query, backend));
    const { children, ...entry } = entryOf(top);
    const report: UsageReport = { ...entry, scannedAt: new Date(scannedAt).toISOString(), ...histograms, children };
    if (Object.keys(tiers).length > 0) report.tiers = tiers;
    const headers = { "Content-Type": "application/json", "Cache-Control": "no-store" };
    return { status: 200, headers, body: JSON.stringify(report) };
  }
  return { method: "GET", path: USAGE_PATH, handle };
}
