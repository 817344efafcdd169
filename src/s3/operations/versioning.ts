import type { Reply } from "../../http/reply.ts";
import { TAKES_REPLICAS } from "../../services/remote/replica-protocol.ts";
import { REPLICATION } from "../../services/replication/settings.ts";
import { versioningOf } from "../../store/buckets.ts";
import { notImplemented, S3Error } from "../errors.ts";
import { OBJECT_LOCK } from "../objects/object-lock.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { readXml } from "../xml/body.ts";
import { field, root, xmlReply } from "../xml/output.ts";

export async function putBucketVersioning(request: S3Request, context: S3Context): Promise<Reply> {
  const document = await readXml(request, context, "VersioningConfiguration");
  document.only("Status", "MfaDelete", "MFADelete", "ExcludedPrefixes", "ExcludeFolders");
  if ((document.value("MfaDelete") ?? document.value("MFADelete")) === "Enabled") throw notImplemented("MFA delete");
  if (document.all("ExcludedPrefixes").length > 0 || document.value("ExcludeFolders") === "true") {
    throw notImplemented("excluding keys from versioning");
  }
  const versioning = document.choice("Status", ["Enabled", "Suspended"]);
  if (!versioning) throw new S3Error("IllegalVersioningConfigurationException", "The Status must be specified.");

  await context.store.updateBucket(request.bucket, (settings) => {
    const needer = OBJECT_LOCK.of(settings) ? "Object Lock" : REPLICATION.of(settings) && "replication rules";
    if (versioning === "Enabled" || !needer) return { versioning };
    throw new S3Error("InvalidBucketState", `The bucket has ${needer}, so its versioning cannot be suspended.`);
  });

  return { status: 200, headers: {} };
}

/** No status means that versioning was never enabled. */
export async function getBucketVersioning({ bucket }: S3Request, { store }: S3Context): Promise<Reply> {
  const { settings, id } = await store.headBucket(bucket);

  return xmlReply(root("VersioningConfiguration", field("Status", versioningOf(settings))), {
    [TAKES_REPLICAS]: id,
  });
}
