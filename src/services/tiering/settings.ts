/** Where a tier is, and how to get in. */

export const TIER_TYPES = ["s3", "minio", "azure", "gcs"] as const;
export type TierType = (typeof TIER_TYPES)[number];

/** The form of a name. It needs no escaping in XML, in headers or in the names of documents. */
export const TIER_NAME = /^[A-Z0-9][A-Z0-9_.-]{0,63}$/;

export interface TierPlace {
  type: TierType;
  /** With no slash at its end. */
  endpoint: string;
  /** In Azure, the container. */
  bucket: string;
  /** Empty, or with a slash at its end. */
  prefix: string;
  region: string;
  storageClass: string;
}

export interface TierCredentials {
  /** An access key, an Azure account, or the address of a Google service account. */
  account: string;
  /** A secret key, an account key, or a private key in PEM. */
  secret: string;
}

export type TierSettings = TierPlace & TierCredentials;

/** The name of a remote object. Stores that make a folder of each prefix get folders of a bearable size. */
export function remoteNameOf({ prefix }: Pick<TierPlace, "prefix">, id: string): string {
  return `${prefix}${id.slice(0, 2)}/${id.slice(2, 4)}/${id}`;
}

/** Undefined unless the name ends as that of a remote object does. */
export function remoteIdIn(name: string): string | undefined {
  return /(?:^|\/)(\w\w)\/(\w\w)\/(?<id>\1\2[\da-f-]{32})$/.exec(name)?.groups?.id;
}

export const TIERS_PREFIX = "tiering/tiers/";
