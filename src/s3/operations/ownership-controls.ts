import type { Reply } from "../../http/reply.ts";
import { sharedBucketNeedsAcls } from "../access/acl.ts";
import {
  bucketAclOf,
  isShared,
  OBJECT_OWNERSHIP,
  OWNERSHIP_RULES,
  ownershipRuleOf,
  updateAccess,
} from "../access/bucket-access.ts";
import { S3Error } from "../errors.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { readXml } from "../xml/body.ts";
import { malformedXml } from "../xml/input.ts";
import { field, group, root, xmlReply } from "../xml/output.ts";

const ROOT = "OwnershipControls";

export async function putBucketOwnershipControls(request: S3Request, context: S3Context): Promise<Reply> {
  const document = await readXml(request, context, ROOT);
  const rule = document.only("Rule").required("Rule").choice("ObjectOwnership", OWNERSHIP_RULES);
  if (!rule) throw malformedXml("Rule has no ObjectOwnership");

  await updateAccess(request, context, (settings) => {
    if (rule === "BucketOwnerEnforced" && isShared(bucketAclOf(settings))) throw sharedBucketNeedsAcls();
    return OBJECT_OWNERSHIP.to(rule);
  });

  return { status: 200, headers: {} };
}

export async function getBucketOwnershipControls({ bucket }: S3Request, { store }: S3Context): Promise<Reply> {
  const rule = ownershipRuleOf((await store.headBucket(bucket)).settings);

  if (rule !== "none") return xmlReply(root(ROOT, group("Rule", field("ObjectOwnership", rule))));
  const message = "The bucket ownership controls were not found";
  throw new S3Error("OwnershipControlsNotFoundError", message, { BucketName: bucket });
}

export async function deleteBucketOwnershipControls(request: S3Request, context: S3Context): Promise<Reply> {
  await updateAccess(request, context, () => OBJECT_OWNERSHIP.to("none"));

  return { status: 204, headers: {} };
}
