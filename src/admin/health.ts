/** MinIO's health checks. They answer from what the node last heard, so they stay quick under any load. */
import type { OwnReply, OwnRequest, OwnRoute } from "../s3/own-routes.ts";
import { needsFilling } from "../services/heal/drive-filler.ts";
import type { ParitySettings } from "../set/geometry.ts";
import { setsOf } from "../set/topology.ts";
import { type ClusterMap, healthOf, type MappedDrive } from "../store/cluster-map.ts";

export interface HealthSource {
  /** Undefined while the node is starting. */
  map(): ClusterMap | undefined;
  parity: ParitySettings;
}

export const HEALTH_PATH = "/minio/health/";

const STARTING = { "x-minio-server-status": "offline" };

export function healthRoutes({ map, parity }: HealthSource): OwnRoute[] {
  const alive = (): OwnReply => ({ status: 200, headers: map() ? {} : STARTING });

  function cluster(ability: "readable" | "writable", { query }: OwnRequest): OwnReply {
    const current = map();
    if (!current) return { status: 503, headers: STARTING };
    // With `maintenance`, the question is whether the others would do without this node.
    const maintenance = query.get("maintenance") === "true";
    const counted = (drive: MappedDrive): MappedDrive =>
      maintenance && drive.localThread !== undefined ? { ...drive, online: false } : drive;
    const sets = setsOf(current).map(({ drives }) => healthOf(drives.map(counted), parity));
    const filling = current.pools.flat(2).filter(needsFilling).length;
    const quorum = Math.max(...sets.map((set) => (ability === "writable" ? set.writeQuorum : set.readQuorum)));
    const headers = {
      [ability === "writable" ? "x-minio-write-quorum" : "x-minio-read-quorum"]: String(quorum),
      ...(filling > 0 && { "x-minio-healing-drives": String(filling) }),
    };
    const isHealthy = sets.every((set) => set[ability]) && !(maintenance && filling > 0);
    return { status: isHealthy ? 200 : maintenance ? 412 : 503, headers };
  }

  return routesOfChecks({
    live: alive,
    ready: alive,
    cluster: (request) => cluster("writable", request),
    "cluster/read": (request) => cluster("readable", request),
  });
}

/** An edge serves reads as long as it runs, and takes writes while it can reach its upstream. */
export function edgeHealthRoutes(upstream: { isOnline: boolean }): OwnRoute[] {
  const alive = (): OwnReply => ({ status: 200 });
  const writable = (): OwnReply => ({ status: upstream.isOnline ? 200 : 503 });
  return routesOfChecks({ live: alive, ready: alive, cluster: writable, "cluster/read": alive });
}

function routesOfChecks(checks: Record<string, (request: OwnRequest) => OwnReply>): OwnRoute[] {
  return Object.entries(checks).flatMap(([name, check]) =>
    (["GET", "HEAD"] as const).map((method) => ({
      method,
      path: HEALTH_PATH + name,
      handle: async (request: OwnRequest): Promise<OwnReply> => check(request),
    })),
  );
}
