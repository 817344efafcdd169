import type { Reply } from "../../http/reply.ts";
import { countArgument } from "../arguments.ts";
import { invalidArgument } from "../errors.ts";
import { MAX_PAGE_BUCKETS } from "../limits.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { OWNER } from "../owner.ts";
import { fromContinuationToken, toContinuationToken } from "../paging.ts";
import { each, field, group, root, timeField, xmlReply } from "../xml-output.ts";
import { DEFAULT_REGION } from "./buckets.ts";

export async function listBuckets({ query }: S3Request, { store, region }: S3Context): Promise<Reply> {
  const prefix = query.get("prefix") ?? undefined;
  const after = fromContinuationToken(query.get("continuation-token") ?? "");
  const bucketRegion = region || DEFAULT_REGION;
  const isRegionWanted = (query.get("bucket-region") || bucketRegion) === bucketRegion;
  const limit = countArgument(query, "max-buckets");
  if (limit !== undefined && (limit < 1 || limit > MAX_PAGE_BUCKETS)) {
    throw invalidArgument("max-buckets", String(limit), `max-buckets must be from 1 to ${MAX_PAGE_BUCKETS}.`);
  }

  const buckets = await store.listBuckets();

  const matching = buckets.filter(({ name }) => isRegionWanted && name > after && name.startsWith(prefix ?? ""));
  const page = matching.slice(0, limit);
  const last = page.length < matching.length ? page.at(-1) : undefined;
  const entries = each(page, ({ name, createdAt }) =>
    group("Bucket", field("Name", name), timeField("CreationDate", createdAt), field("BucketRegion", bucketRegion)),
  );
  return xmlReply(
    root(
      "ListAllMyBucketsResult",
      OWNER,
      group("Buckets", entries),
      field("ContinuationToken", last && toContinuationToken(last.name)),
      field("Prefix", prefix),
    ),
  );
}
