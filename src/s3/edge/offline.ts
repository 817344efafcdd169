/** What the edge says of buckets while the upstream cannot. It never calls a bucket missing on a guess. */
import type { Reply } from "../../http/reply.ts";
import { isOutage, Refused } from "../../services/remote/errors.ts";
import { wantsMetadata } from "../objects/listing-details.ts";
import type { RelayedRequest } from "../operation.ts";
import { DEFAULT_REGION } from "../operations/buckets.ts";
import { listObjects, listObjectsV2 } from "../operations/list-objects.ts";
import type { ListingSource } from "../paging.ts";
import { each, escapeXml, field, group, root, timeField, xmlReply } from "../xml/output.ts";
import type { EdgeContext } from "./context.ts";
import { forwarded, returned } from "./forwarding.ts";
import { mark } from "./marks.ts";
import { summaryOf } from "./summary.ts";

/** Undefined when the cache cannot stand in. */
type StandIn = (request: RelayedRequest, context: EdgeContext) => Promise<Reply | undefined>;

/** Tells our tokens from the upstream's, so that a listing stays with whichever began it. */
const TOKEN_MARK = "edge-cache.";
const TOKEN = "continuation-token";

export const STAND_INS: ReadonlyMap<string, StandIn> = new Map<string, StandIn>([
  ["ListBuckets", listBuckets],
  [
    "HeadBucket",
    async (_, { remote }) => ({ status: 200, headers: { "x-amz-bucket-region": remote.settings.region } }),
  ],
  ["GetBucketLocation", getBucketLocation],
  ["ListObjects", (request, context) => listObjects({ ...request, bucketInfo: undefined }, sourceOf(context))],
  ["ListObjectsV2", listV2],
]);

export async function askOrStandIn(request: RelayedRequest, context: EdgeContext, standIn: StandIn): Promise<Reply> {
  const { remote, cache } = context;
  const fromCache = async (): Promise<Reply | undefined> => {
    const isKnown = request.bucket === "" || (await cache.drives.buckets()).includes(request.bucket);
    const reply = isKnown ? await standIn(request, context) : undefined;
    return reply && mark(reply, true, "offline");
  };
  const atOnce = remote.isOnline && !request.query.get(TOKEN)?.startsWith(TOKEN_MARK) ? undefined : await fromCache();
  if (atOnce) return atOnce;
  try {
    return returned(await remote.send(forwarded(request)), request);
  } catch (error) {
    // A store that only asks for patience has the whole listing, and a retry will get it.
    const isBusy = error instanceof Refused && error.remoteCode === "SlowDown";
    const reply = isOutage(error) && !isBusy ? await fromCache() : undefined;
    if (reply) return reply;
    throw error;
  }
}

function sourceOf({ cache }: EdgeContext): { store: ListingSource } {
  const store: ListingSource = {
    headBucket: async () => undefined,
    async listObjects(bucket, options) {
      const { listed, next } = await cache.drives.list(bucket, options);
      return {
        entries: listed.flatMap(({ key, description }) =>
          description && !cache.excludes({ bucket, key }) ? [summaryOf(key, description)] : [],
        ),
        prefixes: listed.flatMap(({ key, description }) => (description ? [] : [key])),
        next: next === undefined ? undefined : { after: next },
      };
    },
  };
  return { store };
}

async function listV2(request: RelayedRequest, context: EdgeContext): Promise<Reply | undefined> {
  const query = new URLSearchParams(request.query);
  const token = query.get(TOKEN);
  if (wantsMetadata(request) || (token && !token.startsWith(TOKEN_MARK))) return undefined;
  if (token) query.set(TOKEN, token.slice(TOKEN_MARK.length));
  const reply = await listObjectsV2({ ...request, query, bucketInfo: undefined }, sourceOf(context));
  return { ...reply, body: String(reply.body).replace(/<(Next)?ContinuationToken>(?!<)/g, `$&${TOKEN_MARK}`) };
}

async function getBucketLocation(_: RelayedRequest, { remote }: EdgeContext): Promise<Reply> {
  const { region } = remote.settings;
  return xmlReply(root("LocationConstraint", region === DEFAULT_REGION ? "" : escapeXml(region)));
}

/** In one page. When a bucket was made is not known, but clients insist on a date. */
async function listBuckets({ query }: RelayedRequest, { cache }: EdgeContext): Promise<Reply | undefined> {
  const known = await cache.drives.buckets();
  if (known.length === 0 || query.get(TOKEN)) return undefined;
  const names = known.filter((name) => name.startsWith(query.get("prefix") ?? ""));
  const entries = each(names, (name) => group("Bucket", field("Name", name), timeField("CreationDate", 0)));
  return xmlReply(root("ListAllMyBucketsResult", group("Buckets", entries)));
}
