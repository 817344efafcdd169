/** Finds out what a remote target is, and whether it will do, before it is stored. */
import { OBJECT_LOCK } from "../../s3/objects/object-lock.ts";
import { Refused } from "../../services/remote/errors.ts";
import { textOf } from "../../services/remote/reply-body.ts";
import type { Link, Links } from "../../services/replication/links.ts";
import { describeFailure } from "../../services/replication/sender.ts";
import type { Target } from "../../services/replication/settings.ts";
import type { BucketInfo } from "../../store/object-store.ts";
import { AdminError } from "../errors.ts";
import type { Place } from "./target-input.ts";

function regionNamedIn(error: unknown): string | undefined {
  if (!(error instanceof Refused)) return undefined;
  return /^[\w-]{1,64}$/.exec(
    error.headers["x-amz-bucket-region"] ?? /<Region>([^<]+)</.exec(error.body.toString())?.[1] ?? "",
  )?.[0];
}

async function lacksObjectLock({ remote }: Link, bucket: string): Promise<boolean> {
  try {
    await textOf(await remote.send({ method: "GET", bucket, query: new URLSearchParams({ "object-lock": "" }) }));
    return false;
  } catch (error) {
    if (!(error instanceof Refused)) throw error;
    return error.remoteCode === "ObjectLockConfigurationNotFoundError";
  }
}

async function inspect(link: Link, source: BucketInfo, { bucket }: Place): Promise<boolean> {
  const { isVersioned, id } = await link.describe(bucket);
  if (id === source.id && bucket === source.name) {
    throw new AdminError("XMinioAdminRemoteIdenticalToSource", "A bucket cannot be its own target.");
  }
  if (id !== undefined && !isVersioned) {
    throw new AdminError(
      "XMinioAdminRemoteTargetNotVersionedError",
      "The target bucket needs versioning. Turn it on with mc version enable.",
    );
  }
  if (OBJECT_LOCK.of(source.settings) && (await lacksObjectLock(link, bucket))) {
    throw new AdminError(
      "XMinioAdminReplicationRemoteConnectionError",
      "The bucket has Object Lock, so its target needs it too.",
    );
  }
  return id !== undefined;
}

/** A store that says which region the bucket is in is asked again, there. */
export async function checkTarget(
  links: Links,
  source: BucketInfo,
  place: Place,
  mayMove = true,
): Promise<Pick<Target, "region" | "takesReplicas">> {
  try {
    return {
      region: place.region,
      takesReplicas: await links.use({ ...place, id: "" }, (link) => inspect(link, source, place)),
    };
  } catch (error) {
    if (error instanceof AdminError) throw error;
    const region = regionNamedIn(error);
    if (mayMove && region && region !== place.region) return checkTarget(links, source, { ...place, region }, false);
    throw new AdminError(
      "XMinioAdminReplicationRemoteConnectionError",
      `The target bucket's versioning could not be read. ${describeFailure(error)}`,
    );
  }
}
