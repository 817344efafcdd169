/** A remote target as `mc` describes it. */
import { InvalidValue, parseRegion } from "../../common/values.ts";
import { notImplemented } from "../../s3/errors.ts";
import { checkBucketName } from "../../s3/names.ts";
import type { Target } from "../../services/replication/settings.ts";
import { invalidAdminArgument } from "../errors.ts";
import { Fields } from "../identity/fields.ts";

/** Below this, the transfers that share it would be silent for so long that a target drops them. */
const MIN_BYTES_PER_SECOND = 10_000;
const MAX_KEY_LENGTH = 256;

export type Place = Pick<Target, "origin" | "bucket" | "region" | "accessKey"> & { secretKey: string };

function originOf(fields: Fields): string {
  const endpoint = fields.text("endpoint")?.trim() ?? "";
  const url = URL.parse(`${fields.values.secure === true ? "https" : "http"}://${endpoint}`);
  if (url && !/[/?#@\\\s]/.test(endpoint)) return url.origin;
  throw invalidAdminArgument("The endpoint must be a host, with or without a port.");
}

function regionOf(fields: Fields): string {
  try {
    return parseRegion(fields.text("region") ?? "us-east-1");
  } catch (error) {
    throw error instanceof InvalidValue ? invalidAdminArgument(`The region must be ${error.message}.`) : error;
  }
}

export function parsePlace(fields: Fields): Place {
  if ((fields.text("type") ?? "replication") !== "replication")
    throw notImplemented("remote targets for anything but replication");
  const credentials = new Fields(fields.values.credentials ?? {});
  const [accessKey, secretKey] = [credentials.text("accessKey"), credentials.text("secretKey")];
  if (
    !accessKey ||
    !secretKey ||
    Math.max(accessKey.length, secretKey.length) > MAX_KEY_LENGTH ||
    /\p{Cc}/u.test(accessKey)
  ) {
    throw invalidAdminArgument(
      `The target needs an access key and a secret key, of up to ${MAX_KEY_LENGTH} characters.`,
    );
  }
  if (credentials.text("sessionToken"))
    throw invalidAdminArgument("The target needs a key that does not expire, and this one has a session token.");
  return {
    origin: originOf(fields),
    bucket: checkBucketName(fields.text("targetbucket") ?? ""),
    region: regionOf(fields),
    accessKey,
    secretKey,
  };
}

export function parseBandwidth({ values }: Fields): number | undefined {
  const limit = values.bandwidthlimit ?? 0;
  if (typeof limit === "number" && Number.isSafeInteger(limit) && (limit === 0 || limit >= MIN_BYTES_PER_SECOND))
    return limit || undefined;
  throw invalidAdminArgument(`A bandwidth limit is at least ${MIN_BYTES_PER_SECOND} bytes a second.`);
}

export function refuseHostedStyle(fields: Fields): void {
  if (fields.text("path") === "off") throw notImplemented("naming a target's bucket in the host");
}
