/** `mc ilm tier`. */
import { S3Error } from "../s3/errors.ts";
import { usageByClass } from "../services/scanner/tier-totals.ts";
import type { UsageSource } from "../services/scanner/usage-source.ts";
import type { Tiering } from "../services/tiering/tiering.ts";
import type { ListedTier } from "../services/tiering/tiers.ts";
import { type AdminRequest, type AdminRoute, adminRoute, parseJsonObject } from "./api.ts";
import { parseNewCredentials, parseTier, WIRE_NAMES } from "./tier-input.ts";
import { tierStatsOf } from "./tier-stats.ts";

const DONE = { status: 204 };

function describe({ name, type, endpoint, bucket, prefix, region, storageClass, account }: ListedTier): object {
  const names = WIRE_NAMES[type];
  const place = { Endpoint: endpoint, Bucket: bucket, Prefix: prefix, Region: region, StorageClass: storageClass };
  const credentials = { ...(names.account && { [names.account]: account }), [names.secret]: "REDACTED" };
  return { Version: "v1", Type: type, Name: name, [names.section]: { ...place, ...credentials } };
}

function nameIn({ path }: AdminRequest): string {
  return path.slice("/tier/".length);
}

export function tierRoutes(tiering: Tiering, usage: UsageSource): AdminRoute[] {
  const { tiers } = tiering;
  return [
    adminRoute({
      method: "PUT",
      path: "/tier",
      api: "AddTier",
      action: "admin:SetTier",
      async handle({ decryptedBody, query }) {
        const { name, settings } = parseTier(parseJsonObject(await decryptedBody()));
        await tiers.add(name, settings, query.get("force") === "true");
        return DONE;
      },
    }),
    adminRoute({
      method: "GET",
      path: "/tier",
      api: "ListTier",
      action: "admin:ListTier",
      handle: async ({ json }) => json((await tiers.list()).map(describe)),
    }),
    adminRoute({
      method: "POST",
      path: "/tier/:name",
      api: "EditTier",
      action: "admin:SetTier",
      async handle(request) {
        const body = parseJsonObject(await request.decryptedBody());
        await tiers.update(nameIn(request), (tier) => parseNewCredentials(body, tier));
        return DONE;
      },
    }),
    adminRoute({
      method: "GET",
      path: "/tier/:name",
      api: "VerifyTier",
      action: "admin:ListTier",
      async handle(request) {
        await tiers.check(nameIn(request));
        return DONE;
      },
    }),
    adminRoute({
      method: "DELETE",
      path: "/tier/:name",
      api: "RemoveTier",
      action: "admin:SetTier",
      async handle(request) {
        await tiering.removeTier(nameIn(request), request.query.get("force") === "true");
        return DONE;
      },
    }),
    adminRoute({
      method: "GET",
      path: "/tier-stats",
      action: "admin:ListTier",
      async handle({ json }) {
        const [listed, { buckets, complete }] = await Promise.all([tiers.list(), usage.buckets()]);
        if (!complete) throw new S3Error("ServiceUnavailable", "The scanner has not counted every bucket yet.");
        const byClass = usageByClass(buckets);
        const all = listed.length > 0 ? [{ name: "STANDARD", type: "internal" }, ...listed] : [];
        return json(all.map(({ name, type }) => ({ Name: name, Type: type, Stats: tierStatsOf(byClass[name]) })));
      },
    }),
  ];
}
