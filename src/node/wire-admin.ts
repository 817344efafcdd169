import { hostname } from "node:os";
import { type AdminRoute, mountAdminRoutes } from "../admin/api.ts";
import { configRoutes } from "../admin/config.ts";
import type { AdminContext } from "../admin/context.ts";
import { AdminError } from "../admin/errors.ts";
import { Fleet } from "../admin/fleet.ts";
import { healRoutes } from "../admin/heal.ts";
import { infoRoutes } from "../admin/info.ts";
import { inspectRoutes } from "../admin/inspect.ts";
import { lockRoutes } from "../admin/locks.ts";
import type { RequestStats } from "../admin/metrics/request-stats.ts";
import { serverLabel } from "../admin/metrics/service-metrics.ts";
import { overviewRoutes } from "../admin/overview.ts";
import { profileRoute } from "../admin/profile.ts";
import { quotaRoutes } from "../admin/quota.ts";
import { type OtherMetrics, scannerStatusRoute } from "../admin/scanner-status.ts";
import { serviceControl } from "../admin/service.ts";
import { tierRoutes } from "../admin/tiers.ts";
import { Tracer } from "../admin/trace.ts";
import { bracketed } from "../common/urls.ts";
import type { S3HandlerOptions } from "../s3/server.ts";
import { Quotas } from "../services/quota.ts";
import type { UsageSource } from "../services/scanner/usage-source.ts";
import type { ClusterMap } from "../store/cluster-map.ts";
import type { NodeParts } from "./node-parts.ts";
import { wireLogs } from "./wire-admin-logs.ts";

export function hostOf({ self, settings: { address } }: Pick<NodeParts, "self" | "settings">): string {
  if (self !== undefined) return serverLabel(self);
  return `${bracketed(address.host) || hostname()}:${address.port}`;
}

/** `others` are the admin routes of features that are wired elsewhere. The store that it returns enforces quotas. */
export function wireAdmin(
  parts: NodeParts,
  usage: UsageSource,
  requests: RequestStats,
  others: AdminRoute[],
  otherMetrics: OtherMetrics,
): Pick<S3HandlerOptions, "routes" | "audit" | "store"> {
  const { node, store, clock } = parts;
  const fleet = new Fleet(hostOf(parts), node.mesh?.peers ?? [], node.peerRouter);
  const map = (): ClusterMap => {
    if (node.supervisor.map) return node.supervisor.map;
    throw new AdminError("XMinioServerNotInitialized", "The server is starting, and waits for its drives.");
  };
  const context: AdminContext = { ...parts, fleet, map, usage };
  const tracer = new Tracer(context);
  const service = serviceControl(context, parts.host);
  parts.afterDrain(service.afterDrain);
  const routes = [
    ...infoRoutes(context),
    ...overviewRoutes(context, requests.all),
    ...healRoutes(context),
    ...configRoutes(parts.config),
    ...quotaRoutes(store),
    ...service.routes,
    tracer.route,
    scannerStatusRoute(context, otherMetrics),
    ...lockRoutes(context, node.locks),
    profileRoute(context, () => node.threads),
    ...inspectRoutes(context),
    ...tierRoutes(parts.tiering, usage),
    ...others,
  ];
  return {
    routes: mountAdminRoutes(routes, parts),
    audit: wireLogs(parts, fleet.host, tracer),
    store: new Quotas(store, usage, clock).enforced(),
  };
}
