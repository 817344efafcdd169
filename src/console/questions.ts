/** What the page asks in order to offer only what will work. The operations themselves still decide. */
import { version } from "../../package.json";
import { type Action, isAllowed } from "../iam/authorize.ts";
import type { Identity } from "../iam/keyring.ts";
import { decodePolicy, MAX_POLICY_FILE_BYTES, parsePolicy } from "../iam/policy/parse.ts";
import { PolicyError } from "../iam/policy/source.ts";
import { type Caller, callerOf } from "../iam/signed-request.ts";
import { bucketAccess, findBucket } from "../s3/access/gate.ts";
import type { Exchange } from "../s3/exchange.ts";
import { checkBucketName } from "../s3/names.ts";
import { standInFor } from "../s3/stand-in.ts";
import type { ConsoleContext } from "./context.ts";
import { readBytes, required } from "./input.ts";
import type { Account, PolicyMistake } from "./protocol.ts";

const ADMIN_ACTIONS = `AddUserToGroup CreatePolicy CreateServiceAccount CreateUser DataUsageInfo DeletePolicy DeleteUser
  DisableGroup DisableUser EnableGroup EnableUser GetBucketQuota GetBucketTarget Heal ListGroups ListServiceAccounts
  ListTier ListUserPolicies ListUsers RemoveUserFromGroup ServerInfo SetBucketQuota SetBucketTarget
  UpdatePolicyAssociation`;
const BUCKET_ACTIONS = `DeleteBucket GetBucketNotification GetBucketPolicy GetBucketVersioning GetLifecycleConfiguration
  GetReplicationConfiguration ListBucketVersions PutBucketNotification PutBucketPolicy PutBucketVersioning
  PutLifecycleConfiguration PutReplicationConfiguration`;
const OBJECT_ACTIONS = "DeleteObject DeleteObjectVersion GetObject GetObjectTagging PutObject PutObjectTagging";

function actionsOf(service: "s3" | "admin", names: string): Action[] {
  return names.split(/\s+/).map((name): Action => `${service}:${name}`);
}

function askerOf(exchange: Exchange, identity: Identity, { clock }: ConsoleContext): Caller {
  return callerOf(identity, standInFor(exchange, []), clock.now(), { framing: "plain" });
}

/** Each pattern of a bucket's name in their policies is tried as a name, which it matches if any does. */
function mayCreateSomeBucket(caller: Caller, { policies, limits, login, user }: Identity): boolean {
  const patterns = [...policies, ...limits].flatMap(({ text }) => text.match(/(?<="arn:aws:s3:::)[^"/]+(?=")/g) ?? []);
  const names = new Set(["*", ...patterns].map((pattern) => pattern.replace(/\$\{.+?\}/g, () => login ?? user)));
  return names.values().some((bucket) => isAllowed(caller, { action: "s3:CreateBucket", bucket }));
}

export function describeAccount(exchange: Exchange, identity: Identity, context: ConsoleContext): Account {
  const { owner, user, login } = identity;
  const caller = askerOf(exchange, identity, context);
  const claims = owner.type === "openid" ? owner.claims : {};
  const allowed = actionsOf("admin", ADMIN_ACTIONS).filter((action) => isAllowed(caller, { action }));
  return {
    name: (claims.name ?? claims.preferred_username ?? claims.email ?? claims.sub)?.[0] ?? login ?? user,
    kind: identity.kind === "session" ? owner.type : identity.kind,
    variables: {
      "aws:username": user,
      "aws:userid": user,
      "ldap:username": login,
      ...Object.fromEntries(Object.entries(claims).map(([name, [value]]) => [`jwt:${name}`, value])),
    },
    allowed: mayCreateSomeBucket(caller, identity) ? [...allowed, "s3:CreateBucket"] : allowed,
    version,
  };
}

/** On `bucket`, and on its `key`. A missing bucket is judged by the caller's policies, like one with none of its own. */
export async function allowedActions(
  exchange: Exchange,
  identity: Identity,
  context: ConsoleContext,
): Promise<Action[]> {
  const { query } = exchange;
  const bucket = checkBucketName(required(query.get("bucket"), "bucket"));
  const caller = askerOf(exchange, identity, context);
  const access = bucketAccess(await findBucket(bucket, context), context.directory.context.compiled);
  const allowed = (names: string, key?: string): Action[] =>
    actionsOf("s3", names).filter((action) => isAllowed(caller, { action, bucket, key, ...access }));
  return [...allowed(BUCKET_ACTIONS), ...allowed(OBJECT_ACTIONS, query.get("key") || "*")];
}

/** The body is a policy: of `bucket`, if that is given. */
export async function findMistake(exchange: Exchange): Promise<{ mistake?: PolicyMistake }> {
  try {
    const text = decodePolicy(await readBytes(exchange, MAX_POLICY_FILE_BYTES));
    parsePolicy(text, exchange.query.get("bucket") ?? undefined);
    return {};
  } catch (error) {
    if (!(error instanceof PolicyError)) throw error;
    const { Line: line, Column: column } = error.details as { Line?: number; Column?: number };
    return { mistake: { message: error.message, line, column } };
  }
}
