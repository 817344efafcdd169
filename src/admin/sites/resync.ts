/** `mc admin replicate resync`. */

import { resyncFor } from "../../services/replication/peer-site.ts";
import { sumOf } from "../../services/replication/report.ts";
import { refusal } from "../../services/sites/link.ts";
import { siteById } from "../../services/sites/membership.ts";
import { newResync } from "../../services/sites/objects.ts";
import type { Sites } from "../../services/sites/sites.ts";
import { BUCKET_DOCUMENTS } from "../../store/buckets.ts";
import { type AdminRoute, adminRoute, parseJsonObject } from "../api.ts";
import { invalidAdminArgument } from "../errors.ts";
import { timestamp } from "../go-values.ts";

/** Its bit among the types of live metrics. */
export const RESYNC_METRICS = 16;

export function resyncRoute(sites: Sites): AdminRoute {
  const { store, clock, ownId } = sites.options;
  return adminRoute({
    method: "PUT",
    path: "/site-replication/resync/op",
    api: "SiteReplicationResync",
    action: "admin:SiteReplicationResync",
    async handle({ required, body, json }) {
      const op = required("operation");
      if (op !== "start" && op !== "cancel") throw invalidAdminArgument("The operation is start or cancel.");
      const link = await sites.links.require();
      const { id } = siteById(link, String(parseJsonObject(await body()).deploymentID));
      if (id === ownId()) throw refusal("A site cannot be resynced from itself.");
      const resync = op === "start" ? newResync(clock) : link.resyncs[id];
      if (!resync) throw refusal("No resync of that site has been started.");
      await sites.links.setResync(id, op === "start" ? resync : undefined);
      const status = op === "start" ? "started" : "canceled";
      const buckets = (await store.documents.names(BUCKET_DOCUMENTS)).map((bucket) => ({ bucket, status }));
      return json({ op, id: resync.id, status: "success", buckets });
    },
  });
}

/** For the live metrics. One that was never started shows as canceled, which is what ends `mc`'s wait. */
export async function resyncMetrics(sites: Sites, query: URLSearchParams): Promise<object> {
  const { store, clock, objects } = sites.options;
  const link = await sites.links.require();
  const { id } = siteById(link, query.get("by-depID") ?? "");
  const resync = link.resyncs[id];
  const common = { collected: timestamp(clock.now()), deplID: id };
  if (!resync) return { siteResync: { ...common, resyncStatus: "Canceled" } };

  const routes = (await objects.report()).routes.filter(({ route }) => route === id);
  const reports = new Map(routes.map((route) => [route.bucket, route.resync]));
  const buckets = await store.buckets.list();
  const begun = buckets.flatMap(({ name: bucket, settings }) => {
    const report = reports.get(bucket);
    return report && report.id === resyncFor(settings, resync)?.id ? [{ bucket, ...report }] : [];
  });
  const isOver = begun.length === buckets.length && begun.every(({ status }) => status !== "Ongoing");
  const [sent, failed] = [sumOf(begun.map((one) => one.sent)), sumOf(begun.map((one) => one.failed))];
  const startedAt = resync.startedAt ?? clock.now();
  const endedAt = begun.reduce((last, one) => Math.max(last, one.endedAt ?? 0), startedAt);
  const siteResync = {
    ...common,
    resyncID: resync.id,
    resyncStatus: isOver ? "Completed" : "Ongoing",
    startTime: timestamp(startedAt),
    lastUpdate: timestamp(isOver ? endedAt : clock.now()),
    numBuckets: buckets.length,
    replicationCount: sent.count,
    completedReplicationSize: sent.bytes,
    failedReplicationCount: failed.count,
    failedReplicationSize: failed.bytes,
    failedBuckets: begun.filter(({ status }) => status === "Failed").map(({ bucket }) => bucket),
  };
  return { siteResync };
}
