import type { Reply } from "../../http/reply.ts";
import { accessDenied, judge } from "../../iam/authorize.ts";
import { DEPLOYMENT, tenantOf } from "../../iam/ownership.ts";
import type { BucketInfo } from "../../store/object-store.ts";
import { isVisible } from "../access/gate.ts";
import { ownerXml } from "../access/owner.ts";
import { countArgument } from "../arguments.ts";
import { invalidArgument } from "../errors.ts";
import { MAX_PAGE_BUCKETS } from "../limits.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { fromContinuationToken, toContinuationToken } from "../paging.ts";
import { each, field, group, root, timeField, xmlReply } from "../xml/output.ts";
import { DEFAULT_REGION } from "./buckets.ts";

/** As in MinIO, a caller who may not list all buckets is shown those that they may look into, if there are any. */
async function visibleBuckets({ caller, access }: S3Request, { store, policies }: S3Context): Promise<BucketInfo[]> {
  const verdict = judge(caller, access);
  if (verdict === "deny") throw accessDenied(caller, access.action);
  const buckets = await store.listBuckets();
  if (verdict === "allow") return buckets;
  const visible = buckets.filter((bucket) => isVisible(caller, bucket, policies));
  if (visible.length === 0 && !tenantOf(caller.identity)) throw accessDenied(caller, access.action);
  return visible;
}

export async function listBuckets(request: S3Request, context: S3Context): Promise<Reply> {
  const { query } = request;
  const { region } = context;
  const prefix = query.get("prefix") ?? undefined;
  const after = fromContinuationToken(query.get("continuation-token") ?? "");
  const bucketRegion = region || DEFAULT_REGION;
  const isRegionWanted = (query.get("bucket-region") || bucketRegion) === bucketRegion;
  const limit = countArgument(query, "max-buckets");
  if (limit !== undefined && (limit < 1 || limit > MAX_PAGE_BUCKETS)) {
    throw invalidArgument("max-buckets", String(limit), `max-buckets must be from 1 to ${MAX_PAGE_BUCKETS}.`);
  }

  const buckets = await visibleBuckets(request, context);

  const matching = buckets.filter(({ name }) => isRegionWanted && name > after && name.startsWith(prefix ?? ""));
  const page = matching.slice(0, limit);
  const last = page.length < matching.length ? page.at(-1) : undefined;
  const entries = each(page, ({ name, createdAt }) =>
    group("Bucket", field("Name", name), timeField("CreationDate", createdAt), field("BucketRegion", bucketRegion)),
  );
  return xmlReply(
    root(
      "ListAllMyBucketsResult",
      ownerXml(tenantOf(request.caller.identity) ?? DEPLOYMENT),
      group("Buckets", entries),
      field("ContinuationToken", last && toContinuationToken(last.name)),
      field("Prefix", prefix),
    ),
  );
}
