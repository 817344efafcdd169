/** The remote targets behind `mc replicate`. Their secret keys are never given back. */
import { within } from "../../common/within.ts";
import { checkBucketName } from "../../s3/names.ts";
import type { Sealer } from "../../services/config/document.ts";
import type { ServiceContext } from "../../services/context.ts";
import type { Replication } from "../../services/replication/replication.ts";
import type { RouteReport } from "../../services/replication/report.ts";
import { REPLICATION, sealPlace, TARGETS, type Target } from "../../services/replication/settings.ts";
import { versioningOf } from "../../store/buckets.ts";
import type { BucketInfo } from "../../store/object-store.ts";
import { type AdminRequest, type AdminRoute, adminRoute, parseJsonObject } from "../api.ts";
import { AdminError, invalidAdminArgument } from "../errors.ts";
import { nanoseconds, timestamp } from "../go-values.ts";
import { Fields } from "../identity/fields.ts";
import { checkTarget } from "./target-check.ts";
import { parseBandwidth, parsePlace, refuseHostedStyle } from "./target-input.ts";

const MAX_TARGETS = 100;
const PROBE_PATIENCE_MS = 2000;

export interface TargetParts extends Pick<ServiceContext, "store" | "clock"> {
  replication: Replication;
  sealer: Sealer;
}

function noSuchTarget(): AdminError {
  return new AdminError("XMinioAdminRemoteTargetNotFoundError", "The bucket has no remote target with this ARN.");
}

function isSamePlace(a: Pick<Target, "origin" | "bucket">, b: Pick<Target, "origin" | "bucket">): boolean {
  return a.origin === b.origin && a.bucket === b.bucket;
}

type Connection = Omit<Target, "id" | "arn">;

async function connectionOf(
  { replication, sealer }: TargetParts,
  source: BucketInfo,
  fields: Fields,
): Promise<(id: string) => Connection> {
  const place = parsePlace(fields);
  const found = await checkTarget(replication.links, source, place);
  return (id) => {
    const sealedSecretKey = sealer.seal(place.secretKey, sealPlace({ id }));
    return { ...place, ...found, secretKey: sealedSecretKey ? undefined : place.secretKey, sealedSecretKey };
  };
}

/** Each `mc replicate add` names its target anew. One that is there keeps its ARN, and its limits unless it gets others. */
async function addTarget(parts: TargetParts, source: BucketInfo, fields: Fields): Promise<string> {
  if (versioningOf(source.settings) !== "Enabled") {
    throw new AdminError(
      "XMinioAdminReplicationSourceNotVersionedError",
      "The bucket needs versioning. Turn it on with mc version enable.",
    );
  }
  const [bytesPerSecond, isSynchronous] = [parseBandwidth(fields), fields.values.replicationSync === true];
  const connection = await connectionOf(parts, source, fields);
  let arn = "";
  await parts.store.updateBucket(source.name, (settings) => {
    const targets = TARGETS.of(settings) ?? [];
    const known = targets.find((target) => isSamePlace(target, connection("")));
    if (!known && targets.length >= MAX_TARGETS)
      throw invalidAdminArgument(`A bucket has at most ${MAX_TARGETS} remote targets.`);
    const id = known?.id ?? crypto.randomUUID();
    const made = connection(id);
    arn = known?.arn ?? `arn:minio:replication::${id}:${made.bucket}`;
    const limits = {
      bytesPerSecond: bytesPerSecond ?? known?.bytesPerSecond,
      isSynchronous: isSynchronous || known?.isSynchronous,
    };
    return TARGETS.to([...targets.filter((target) => target !== known), { ...known, ...made, ...limits, id, arn }]);
  });
  return arn;
}

async function updateTarget(
  parts: TargetParts,
  source: BucketInfo,
  fields: Fields,
  query: URLSearchParams,
): Promise<string> {
  const arn = fields.text("arn");
  const isAsked = (name: string): boolean => query.get(name) === "true";
  const connection = isAsked("creds") ? await connectionOf(parts, source, fields) : undefined;
  await parts.store.updateBucket(source.name, (settings) => {
    const targets = TARGETS.of(settings) ?? [];
    const known = targets.find((target) => target.arn === arn);
    if (!known) throw noSuchTarget();
    const changed: Target = { ...known, ...connection?.(known.id) };
    if (changed.bucket !== known.bucket || changed.takesReplicas !== known.takesReplicas) {
      throw invalidAdminArgument("A target cannot become another bucket, or another kind of store. Add a new one.");
    }
    if (isAsked("bandwidth")) changed.bytesPerSecond = parseBandwidth(fields);
    if (isAsked("sync")) changed.isSynchronous = fields.values.replicationSync === true;
    return TARGETS.to(targets.map((target) => (target === known ? changed : target)));
  });
  return arn ?? "";
}

async function describe(
  { replication, clock }: TargetParts,
  source: string,
  target: Target,
  report: RouteReport | undefined,
): Promise<object> {
  const asked = replication.links.use(target, (link) => link.describe(target.bucket)).catch(() => undefined);
  const isOnline = (await within(asked, PROBE_PATIENCE_MS, clock)) !== undefined;
  const { current = 0, average = 0, peak = 0 } = report?.latencyMs ?? {};
  const lastOnline = isOnline ? clock.now() : report?.offlineSince;
  const url = new URL(target.origin);
  return {
    sourcebucket: source,
    endpoint: url.host,
    secure: url.protocol === "https:",
    credentials: { accessKey: target.accessKey },
    targetbucket: target.bucket,
    region: target.region,
    arn: target.arn,
    type: "replication",
    api: "s3v4",
    path: "on",
    bandwidthlimit: target.bytesPerSecond,
    replicationSync: target.isSynchronous === true,
    disableProxy: true,
    resetID: target.resync?.id,
    isOnline,
    lastOnline: lastOnline === undefined ? undefined : timestamp(lastOnline),
    totalDowntime: nanoseconds(report?.downtimeMs ?? 0),
    latency: { curr: nanoseconds(current), avg: nanoseconds(average), max: nanoseconds(peak) },
  };
}

export function targetRoutes(parts: TargetParts): AdminRoute[] {
  const { store, replication } = parts;
  const bucketOf = ({ required }: AdminRequest): Promise<BucketInfo> =>
    store.headBucket(checkBucketName(required("bucket")));
  return [
    adminRoute({
      method: "PUT",
      path: "/set-remote-target",
      action: "admin:SetBucketTarget",
      async handle(request) {
        const { query } = request;
        const fields = new Fields(parseJsonObject(await request.decryptedBody()));
        const source = await bucketOf(request);
        refuseHostedStyle(fields);
        const arn = await (query.get("update") === "true"
          ? updateTarget(parts, source, fields, query)
          : addTarget(parts, source, fields));
        replication.wake();
        return request.json(arn);
      },
    }),
    adminRoute({
      method: "GET",
      path: "/list-remote-targets",
      action: "admin:GetBucketTarget",
      async handle(request) {
        const buckets = request.query.get("bucket") ? [await bucketOf(request)] : await store.listBuckets();
        const { routes } = await replication.report();
        const described = buckets.flatMap(({ name, settings }) =>
          (TARGETS.of(settings) ?? []).map((target) =>
            describe(
              parts,
              name,
              target,
              routes.find(({ bucket, route }) => bucket === name && route === target.id),
            ),
          ),
        );
        return request.json(await Promise.all(described));
      },
    }),
    adminRoute({
      method: "DELETE",
      path: "/remove-remote-target",
      action: "admin:SetBucketTarget",
      async handle(request) {
        const arn = request.required("arn");
        await store.updateBucket((await bucketOf(request)).name, (settings) => {
          const targets = TARGETS.of(settings) ?? [];
          const known = targets.find((target) => target.arn === arn);
          if (!known) throw noSuchTarget();
          if (REPLICATION.of(settings)?.rules.some(({ target }) => target === known.id)) {
            throw new AdminError(
              "XMinioAdminRemoteRemoveDisallowed",
              "The target stays, since a replication rule still uses it.",
            );
          }
          return TARGETS.to(targets.length > 1 ? targets.filter((target) => target !== known) : undefined);
        });
        return { status: 204 };
      },
    }),
  ];
}
