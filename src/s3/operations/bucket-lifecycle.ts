import type { Reply } from "../../http/reply.ts";
import { LIFECYCLE, type Rule } from "../../services/lifecycle/rules.ts";
import { ANY_SIZE, FROM_128K, hasTransitions, tiersOf } from "../../services/lifecycle/transitions.ts";
import { invalidArgument, S3Error } from "../errors.ts";
import { tagXml } from "../objects/tags.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { parseRules } from "../rules/lifecycle.ts";
import { readXml } from "../xml/body.ts";
import { each, field, group, root, timeField, xmlReply } from "../xml/output.ts";

const ROOT = "LifecycleConfiguration";
const MINIMUM_HEADER = "x-amz-transition-default-minimum-object-size";
const MINIMUMS = [FROM_128K, ANY_SIZE];

export async function putBucketLifecycle(request: S3Request, context: S3Context): Promise<Reply> {
  const asked = request.headers.get(MINIMUM_HEADER);
  if (asked !== undefined && !MINIMUMS.includes(asked)) {
    throw invalidArgument(MINIMUM_HEADER, asked, `${MINIMUM_HEADER} must be ${MINIMUMS.join(" or ")}.`);
  }
  const rules = parseRules(await readXml(request, context, ROOT));
  for (const tier of tiersOf(rules)) {
    if (await context.tiering?.tiers.has(tier)) continue;
    const message = "The storage class of a transition must be the name of a tier. See mc ilm tier ls.";
    throw new S3Error("InvalidStorageClass", message, { StorageClassRequested: tier });
  }
  // Unless asked otherwise, objects of any size move, as on MinIO.
  const transitionMinimum = asked ?? (rules.some(hasTransitions) ? ANY_SIZE : FROM_128K);

  await context.store.updateBucket(request.bucket, (settings) => {
    // The scanner tells one set of rules from the next by this time.
    const updatedAt = Math.max(Date.now(), (LIFECYCLE.of(settings)?.updatedAt ?? 0) + 1);
    return LIFECYCLE.to({ rules, transitionMinimum, updatedAt });
  });

  return { status: 200, headers: { [MINIMUM_HEADER]: transitionMinimum } };
}

export async function getBucketLifecycle({ bucket, query }: S3Request, { store }: S3Context): Promise<Reply> {
  const lifecycle = LIFECYCLE.of((await store.headBucket(bucket)).settings);
  if (!lifecycle) {
    const message = "The lifecycle configuration does not exist";
    throw new S3Error("NoSuchLifecycleConfiguration", message, { BucketName: bucket });
  }

  const reply = xmlReply(root(ROOT, each(lifecycle.rules, ruleXml)), { [MINIMUM_HEADER]: lifecycle.transitionMinimum });
  if (query.get("withUpdatedAt") === "true") {
    const compactTime = new Date(lifecycle.updatedAt).toISOString().replace(/[-:]|\.\d+/g, "");
    reply.headers["X-Minio-LifecycleConfig-UpdatedAt"] = compactTime;
  }
  return reply;
}

export async function deleteBucketLifecycle({ bucket }: S3Request, { store }: S3Context): Promise<Reply> {
  await store.updateBucket(bucket, () => LIFECYCLE.to(undefined));

  return { status: 204, headers: {} };
}

function ruleXml(rule: Rule): string {
  const { expiration, noncurrentExpiration: noncurrent, abortUploadDays } = rule;
  return group(
    "Rule",
    field("ID", rule.id),
    filterXml(rule),
    field("Status", rule.enabled ? "Enabled" : "Disabled"),
    groupIfAny(
      "Expiration",
      expiration?.date === undefined ? "" : timeField("Date", expiration.date),
      field("Days", expiration?.days),
      field("ExpiredObjectDeleteMarker", expiration?.loneMarkers),
    ),
    groupIfAny(
      "NoncurrentVersionExpiration",
      field("NoncurrentDays", noncurrent?.days),
      field("NewerNoncurrentVersions", noncurrent?.keep),
    ),
    each(rule.transitions ?? [], ({ date, days, tier }) =>
      group(
        "Transition",
        date === undefined ? field("Days", days) : timeField("Date", date),
        field("StorageClass", tier),
      ),
    ),
    each(rule.noncurrentTransitions ?? [], ({ days, keep, tier }) =>
      group(
        "NoncurrentVersionTransition",
        field("NoncurrentDays", days),
        field("NewerNoncurrentVersions", keep),
        field("StorageClass", tier),
      ),
    ),
    groupIfAny("AbortIncompleteMultipartUpload", field("DaysAfterInitiation", abortUploadDays)),
  );
}

function filterXml({ filter, writtenAs }: Rule): string {
  const conditions =
    field("Prefix", filter.prefix) +
    each(filter.tags ?? [], tagXml) +
    field("ObjectSizeGreaterThan", filter.sizeAbove) +
    field("ObjectSizeLessThan", filter.sizeBelow);
  if (writtenAs === "Prefix") return conditions;
  return group("Filter", writtenAs === "And" ? group("And", conditions) : conditions);
}

function groupIfAny(name: string, ...children: string[]): string {
  return children.some(Boolean) ? group(name, ...children) : "";
}
