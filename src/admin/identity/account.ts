/** What callers can learn about themselves: their policy, and the buckets that they can use. */
import { type Action, isAllowed } from "../../iam/authorize.ts";
import type { Directory } from "../../iam/directory/directory.ts";
import type { Owner } from "../../iam/keyring.ts";
import { EVERYTHING } from "../../iam/policy/built-in.ts";
import type { Policy } from "../../iam/policy/policy.ts";
import { bucketAccess, isVisible } from "../../s3/access/gate.ts";
import { OBJECT_LOCK } from "../../s3/objects/object-lock.ts";
import type { BucketUsage, UsageSource } from "../../services/scanner/usage-source.ts";
import { versioningOf } from "../../store/buckets.ts";
import type { BucketInfo, ObjectStore } from "../../store/object-store.ts";
import { type AdminRoute, adminRoute } from "../api.ts";
import { timeText } from "./fields.ts";
import { identityOf } from "./requests.ts";

/** How clients know an erasure-coded server. */
const ERASURE_BACKEND = 2;

export interface AccountSources {
  store: Pick<ObjectStore, "listBuckets">;
  usage: Pick<UsageSource, "buckets"> | undefined;
}

/** One document with the statements of all. */
export function combinedPolicy(owner: Owner, policies: readonly Policy[]): object {
  const texts = owner.type === "root" ? [EVERYTHING] : [...new Set(policies.map(({ text }) => text))];
  const fields = texts.flatMap((text) => Object.entries(JSON.parse(text)));
  return {
    Version: "2012-10-17",
    Statement: fields.flatMap(([name, value]) => (/^statement$/i.test(name) && value) || []),
  };
}

export function accountRoute(directory: Directory, { store, usage }: AccountSources): AdminRoute {
  return adminRoute({
    method: "GET",
    path: "/accountinfo",
    api: "AccountInfo",
    action: undefined,
    async handle(request) {
      const { user, owner, policies } = identityOf(request);
      const counted = new Map((await usage?.buckets())?.buckets.map((one) => [one.bucket, one]));
      const describe = (info: BucketInfo): object[] => {
        const { compiled } = directory.context;
        const may = (action: Action, key?: string): boolean =>
          isAllowed(request.caller, { action, bucket: info.name, key, ...bucketAccess(info, compiled) });
        const access = { read: isVisible(request.caller, info, compiled), write: may("s3:PutObject", "*") };
        const figures = access.read ? counted.get(info.name) : undefined;
        const details = detailsOf(info);
        const entry = { name: info.name, created: timeText(info.createdAt), access, details, ...usageOf(figures) };
        return access.read || access.write ? [entry] : [];
      };
      const Buckets = (await store.listBuckets()).flatMap(describe);
      const Policy = combinedPolicy(owner, policies);
      return request.json({ AccountName: user, Server: { Type: ERASURE_BACKEND }, Policy, Buckets });
    },
  });
}

function detailsOf({ settings }: BucketInfo): object {
  const state = versioningOf(settings);
  const locking = OBJECT_LOCK.of(settings) !== undefined;
  return { versioning: state === "Enabled", versioningSuspended: state === "Suspended", locking };
}

function usageOf(usage: BucketUsage | undefined): object {
  const { bytes = 0, objects = 0, sizeHistogram, versionHistogram } = usage ?? {};
  return { size: bytes, objects, objectHistogram: sizeHistogram, objectsVersionsHistogram: versionHistogram };
}
