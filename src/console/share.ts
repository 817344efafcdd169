/** A presigned GET for the S3 address. */
import { wholeNumberArgument } from "../admin/usage.ts";
import type { Reply } from "../http/reply.ts";
import { MAX_EXPIRES_SECONDS } from "../iam/sigv4-claim.ts";
import { uriEncode, uriEncodePath } from "../iam/uri-encode.ts";
import { S3Error } from "../s3/errors.ts";
import type { Exchange } from "../s3/exchange.ts";
import { checkBucketName, checkKey } from "../s3/names.ts";
import { originOf } from "./addresses.ts";
import type { ConsoleContext } from "./context.ts";
import { required } from "./input.ts";
import type { SharedLink } from "./protocol.ts";
import { jsonReply } from "./replies.ts";
import { signerFor } from "./restate.ts";
import type { SignedIn } from "./sessions.ts";

/** Browsers resolve a `.` or `..` between slashes however it is spelt, but leave an encoded slash alone. */
function pathOf(bucket: string, key: string): string {
  if (key === "." || key === "..") throw new S3Error("InvalidRequest", `No browser can follow a link to "${key}".`);
  return `/${bucket}/${/(^|\/)\.\.?(\/|$)/.test(key) ? uriEncode(key) : uriEncodePath(key)}`;
}

export function shareLink(exchange: Exchange, signedIn: SignedIn, context: ConsoleContext): Reply {
  const { query } = exchange;
  const { settings, s3Address, clock } = context;
  const { identity, sessionToken } = signedIn;
  exchange.bucket = checkBucketName(required(query.get("bucket"), "bucket"));
  exchange.key = checkKey(required(query.get("key"), "key"));
  const wanted = wholeNumberArgument(query, "seconds", 1, MAX_EXPIRES_SECONDS) ?? MAX_EXPIRES_SECONDS;
  const now = clock.now() - (clock.now() % 1000);
  const seconds = Math.min(wanted, Math.ceil(((identity.expiresAt ?? Number.POSITIVE_INFINITY) - now) / 1000));

  const origin = required(settings.serverUrl ?? originOf(s3Address, settings.address.host, exchange), "host name");
  const path = pathOf(exchange.bucket, exchange.key);
  const terms = new URLSearchParams([...query].filter(([name]) => name === "versionId"));
  if (sessionToken) terms.set("X-Amz-Security-Token", sessionToken);
  const request = { method: "GET", path, query: terms, headers: { host: new URL(origin).host } };
  const link: SharedLink = {
    url: `${origin}${path}?${signerFor(signedIn, context).presign(request, seconds, now)}`,
    expiresAt: now + seconds * 1000,
    isCutShort: seconds < wanted,
    endsWithSession: sessionToken !== undefined,
  };
  return jsonReply(link);
}
