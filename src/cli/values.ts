import { isIPv6 } from "node:net";
import { KmsKey } from "../iam/kms.ts";
import type { Settings } from "../node/settings.ts";
import { checkBucketName } from "../s3/names.ts";
import { InvalidValue } from "./option.ts";

export * from "../common/values.ts";

export const MIB = 1024 ** 2;
export const GIB = 1024 ** 3;
export const HIGHEST_PORT = 65_535;

const HOST_NAME = /^[a-z0-9_]([a-z0-9_-]*[a-z0-9_])?(\.[a-z0-9_]([a-z0-9_-]*[a-z0-9_])?)*$/i;

export function parseAddress(text: string): Settings["address"] {
  const [, ipv6, name = "", port] = /^(?:\[(.+)\]|([^:]*)):(\d+)$/.exec(text) ?? [];
  const validHost = ipv6 === undefined ? name === "" || HOST_NAME.test(name) : isIPv6(ipv6);
  if (port === undefined || Number(port) > HIGHEST_PORT || !validHost) {
    throw new InvalidValue(`HOST:PORT such as :9000, 127.0.0.1:9000 or [::1]:9000, with a port up to ${HIGHEST_PORT}`);
  }
  return { host: (ipv6 ?? name).toLowerCase(), port: Number(port) };
}

/** Longest first, so that a host under two of them is matched with the closer one. */
export function parseDomains(text: string): string[] {
  const domains = text.split(",").map((domain) => domain.trim().toLowerCase().replace(/\.$/, ""));
  const distinct = [...new Set(domains)].filter((domain) => domain !== "");
  if (distinct.every((domain) => HOST_NAME.test(domain))) return distinct.sort((a, b) => b.length - a.length);
  throw new InvalidValue("domain names without scheme or port, separated by commas");
}

export function parseBuckets(text: string): string[] {
  const names = [...new Set(text.split(/[\s,;]+/).filter(Boolean))];
  if (text.includes(":")) throw new InvalidValue("bucket names alone, without a :policy after them");
  try {
    return names.map(checkBucketName);
  } catch {
    throw new InvalidValue(
      "valid bucket names (3 to 63 lower-case letters, digits, dots and hyphens, other than minio), separated by commas",
    );
  }
}

/** Spaces and commas would cut the key short in an Authorization header. */
export function parseAccessKey(text: string): string {
  if (/^[^\s,\p{Cc}]{3,}$/u.test(text)) return text;
  throw new InvalidValue("at least 3 characters, without spaces or commas");
}

export function parseSecretKey(text: string): string {
  if (Buffer.byteLength(text) >= 8 && !/\p{Cc}/u.test(text)) return text;
  throw new InvalidValue("at least 8 characters on one line");
}

/** Separated by commas or line ends. */
export function parseKmsKeys(text: string): KmsKey[] {
  const single = KmsKey.parse(text);
  const keys = single
    ? [single]
    : text
        .split(/\s*[,\n]\s*/)
        .filter(Boolean)
        .map(KmsKey.parse);
  const valid = keys.filter((key) => key !== undefined);
  if (valid.length > 0 && new Set(valid.map(({ name }) => name)).size === keys.length) return valid;
  throw new InvalidValue(
    "a name, a colon, and 32 bytes in base64; or several with different names, separated by commas",
  );
}
