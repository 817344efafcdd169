/** Reads a tier and its credentials as `mc` sends them. */

import { createPrivateKey } from "node:crypto";
import { httpUrl } from "../common/urls.ts";
import { notImplemented } from "../s3/errors.ts";
import {
  TIER_NAME,
  TIER_TYPES,
  type TierCredentials,
  type TierSettings,
  type TierType,
} from "../services/tiering/settings.ts";
import { parseJsonObject } from "./api.ts";
import { AdminError, invalidAdminArgument } from "./errors.ts";

type Fields = Record<string, unknown>;

/** The field that holds a tier of each type, and those of its credentials. */
export const WIRE_NAMES = {
  s3: { section: "S3", account: "AccessKey", secret: "SecretKey" },
  minio: { section: "MinIO", account: "AccessKey", secret: "SecretKey" },
  azure: { section: "Azure", account: "AccountName", secret: "AccountKey" },
  gcs: { section: "GCS", account: undefined, secret: "Creds" },
} as const;

const RESERVED_NAMES = ["STANDARD", "REDUCED_REDUNDANCY"];
/** What is in these cannot be read until it has been thawed. */
const OFFLINE_CLASSES = { s3: /^(GLACIER|DEEP_ARCHIVE)$/i, azure: /^Archive$/i };
const MAX_PREFIX_BYTES = 512;

function textOf(fields: Fields, name: string): string {
  const value = fields[name] ?? "";
  if (typeof value !== "string") throw invalidAdminArgument(`${name} must be text.`);
  return value.trim();
}

function wordOf(fields: Fields, name: string): string {
  const word = textOf(fields, name);
  if (/^([a-z0-9][\w.-]{0,254})?$/i.test(word)) return word;
  throw invalidAdminArgument(`${name} may have only letters, digits, dots, hyphens and underscores.`);
}

function badCredentials(message: string): AdminError {
  return new AdminError("XMinioAdminTierInvalidCredentials", message);
}

function parseName(name: string): string {
  if (RESERVED_NAMES.includes(name))
    throw new AdminError("XMinioAdminTierReserved", `${name} is a storage class of the drives.`);
  if (TIER_NAME.test(name)) return name;
  const message = "A tier's name has 1 to 64 capital letters, digits, dots, hyphens and underscores.";
  throw new AdminError("XMinioAdminTierNameNotUpperCase", message);
}

/** Only Azure's may have a path, where an emulator takes the account. */
function parseEndpoint(text: string, type: TierType): string {
  const url = httpUrl(text);
  const path = url?.pathname.replace(/\/+$/, "");
  const hasMore = url && (url.username || url.password || url.search || url.hash || (path && type !== "azure"));
  if (url && !hasMore) return url.origin + path;
  throw invalidAdminArgument("The endpoint must be an http or https URL with only a host and a port.");
}

function parsePrefix(text: string): string {
  const folders = text.split("/").filter(Boolean);
  const isPlain = text.isWellFormed() && !/[\p{Cc}\\]/u.test(text) && !folders.some((name) => /^\.\.?$/.test(name));
  if (isPlain && Buffer.byteLength(text) <= MAX_PREFIX_BYTES) return folders.map((name) => `${name}/`).join("");
  throw invalidAdminArgument(
    `A prefix has at most ${MAX_PREFIX_BYTES} bytes, and no "..", backslash or control character.`,
  );
}

/** Other kinds of Google's credentials name files, programs and addresses to get a token from. */
function parseServiceAccount(encoded: string): TierCredentials {
  try {
    const file = parseJsonObject(Buffer.from(encoded, "base64"));
    const [account, secret] = [textOf(file, "client_email"), textOf(file, "private_key")];
    if (file.type === "service_account" && account && createPrivateKey(secret)) return { account, secret };
  } catch {
    // Its message may quote the key.
  }
  throw badCredentials("The credentials must be the JSON key file of a service account.");
}

function parseKeys(type: TierType, account: string, secret: string): TierCredentials {
  if (type === "gcs") return parseServiceAccount(secret);
  if (!account || !secret) throw badCredentials("Both the name of the key or account and its secret are needed.");
  if (!(type === "azure" ? /^[a-z0-9]{3,24}$/ : /^[!-~]{1,256}$/).test(account)) {
    throw badCredentials("The name of the key or account has characters that it cannot have.");
  }
  return { account, secret };
}

function refuseOtherCredentials(role: unknown, principal: unknown): void {
  if (role) throw notImplemented("AWS roles for tiers. Give an access key");
  if (Object.values(principal ?? {}).some(Boolean))
    throw notImplemented("Azure service principals. Give the account key");
}

export function parseTier(body: Fields): { name: string; settings: TierSettings } {
  const type = TIER_TYPES.find((known) => known === body.Type);
  if (!type) throw invalidAdminArgument(`Type must be one of ${TIER_TYPES.join(", ")}.`);
  const name = parseName(textOf(body, "Name"));
  const names = WIRE_NAMES[type];
  const fields = (body[names.section] ?? {}) as Fields;
  refuseOtherCredentials(fields.AWSRole || fields.AWSRoleARN || fields.AWSRoleWebIdentityTokenFile, fields.SPAuth);
  const credentials = parseKeys(type, names.account ? textOf(fields, names.account) : "", textOf(fields, names.secret));
  const usualEndpoint = {
    s3: "https://s3.amazonaws.com",
    minio: "",
    azure: `https://${credentials.account}.blob.core.windows.net`,
    gcs: "https://storage.googleapis.com",
  }[type];
  const [bucket, region, storageClass] = [
    wordOf(fields, "Bucket"),
    wordOf(fields, "Region"),
    wordOf(fields, "StorageClass"),
  ];
  if (!bucket) throw invalidAdminArgument("The tier needs a bucket.");
  if ((type === "s3" || type === "azure") && OFFLINE_CLASSES[type].test(storageClass)) {
    throw invalidAdminArgument(`Objects of the class ${storageClass} cannot be read at once, so a tier cannot use it.`);
  }
  const endpoint = parseEndpoint(textOf(fields, "Endpoint") || usualEndpoint, type);
  const prefix = parsePrefix(textOf(fields, "Prefix"));
  return { name, settings: { type, endpoint, bucket, prefix, region, storageClass, ...credentials } };
}

/** An Azure tier keeps its account. */
export function parseNewCredentials(
  body: Fields,
  { type, account }: Pick<TierSettings, "type" | "account">,
): TierCredentials {
  refuseOtherCredentials(body.awsrole || body.awsroleARN || body.awsroleWebIdentity, body.azSP);
  return parseKeys(
    type,
    type === "azure" ? account : textOf(body, "access"),
    textOf(body, type === "gcs" ? "creds" : "secret"),
  );
}
