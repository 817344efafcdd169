/**
 * Turns a browser's request into a signed one for the handler of the S3 port. It keeps its connection and its body, so
 * policies, the audit log and streaming see the real client. Buckets and keys come in the query, since browsers
 * rewrite `..` and `\` in a path.
 */
import { ADMIN_PATH } from "../admin/api.ts";
import { USAGE_PATH } from "../admin/usage-report.ts";
import { UNSIGNED_PAYLOAD } from "../iam/payload.ts";
import { RequestSigner } from "../iam/request-signer.ts";
import { uriEncodePath } from "../iam/uri-encode.ts";
import { S3Error } from "../s3/errors.ts";
import type { Exchange, Restatement } from "../s3/exchange.ts";
import { checkBucketName } from "../s3/names.ts";
import { DEFAULT_REGION } from "../s3/operations/buckets.ts";
import type { ConsoleContext } from "./context.ts";
import { STORED_HEADERS, STORED_PREFIX } from "./protocol.ts";
import { inertReply } from "./replies.ts";
import type { SignedIn } from "./sessions.ts";

/** Those that the page uses. Others, such as the export of identities, would show stored secrets to the browser. */
const ADMIN_OPERATIONS: ReadonlySet<string> = new Set(
  `accountinfo add-canned-policy add-service-account add-user background-heal/status datausageinfo
  delete-service-account get-bucket-quota group groups heal/ idp/builtin/policy/attach idp/builtin/policy/detach info
  info-service-account list-canned-policies list-remote-targets list-service-accounts list-users
  remove-canned-policy remove-remote-target remove-user set-bucket-quota set-group-status set-health
  set-remote-target set-user-status tier traffic update-group-members update-service-account
  usage-history`.split(/\s+/),
);
const PASSED_ON =
  /^(host|content-length|transfer-encoding|range|if-match|if-none-match|if-range|referer|user-agent|x-forwarded-(for|proto)|x-amz-(?!security-token$).+)$/;

export function signerFor({ identity }: SignedIn, { region }: ConsoleContext): RequestSigner {
  return new RequestSigner(identity, region() || DEFAULT_REGION);
}

function take(query: URLSearchParams, name: string): string | null {
  const value = query.get(name);
  query.delete(name);
  return value;
}

function restate(
  { method, headers: sent }: Exchange,
  target: Pick<Restatement, "path" | "query" | "adapt">,
  signedIn: SignedIn,
  context: ConsoleContext,
): Restatement {
  const headers = Object.fromEntries([...sent].filter(([name]) => PASSED_ON.test(name)));
  for (const name of STORED_HEADERS) {
    const value = sent.get(STORED_PREFIX + name);
    if (value !== undefined) headers[name] = value;
  }
  if (signedIn.sessionToken) headers["x-amz-security-token"] = signedIn.sessionToken;
  const signed = signerFor(signedIn, context).sign(
    { method, ...target, headers },
    UNSIGNED_PAYLOAD,
    context.clock.now(),
  );
  return { ...target, headers: new Map(Object.entries(signed)) };
}

/** `api/s3?bucket&key`, and `as` for the type of a preview. Other parameters are the operation's. */
export function restateForS3(exchange: Exchange, signedIn: SignedIn, context: ConsoleContext): Restatement {
  const query = new URLSearchParams(exchange.query);
  const [bucket, key, mediaType] = [take(query, "bucket"), take(query, "key"), take(query, "as")];
  // A POST to the service is STS, which answers with a secret. An empty key would be the bucket itself.
  if (bucket === null ? exchange.method !== "GET" || key !== null : key === "") {
    throw new S3Error("InvalidRequest", `The ${bucket === null ? "bucket" : "key"} is missing.`);
  }
  const path = `/${bucket === null ? "" : checkBucketName(bucket)}${key ? `/${uriEncodePath(key)}` : ""}`;
  const adapt: Restatement["adapt"] = (reply) => inertReply(reply, key ?? "", mediaType);
  return restate(exchange, { path, query, adapt }, signedIn, context);
}

/** `api/admin/OPERATION`. */
export function restateForAdmin(
  exchange: Exchange,
  operation: string,
  signedIn: SignedIn,
  context: ConsoleContext,
): Restatement {
  if (operation !== "usage" && !ADMIN_OPERATIONS.has(operation)) {
    throw new S3Error("NoSuchRoute", "The console does not use this admin operation.");
  }
  const path = operation === "usage" ? USAGE_PATH : `${ADMIN_PATH}/${operation}`;
  const adapt: Restatement["adapt"] = (reply) => inertReply(reply, "", null);
  return restate(exchange, { path, query: exchange.query, adapt }, signedIn, context);
}
