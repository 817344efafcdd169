/** Bunker's own routes for what dashboards show: each set's margin, the requests of all nodes, and growth. */
import { defineCall } from "../grid/definitions.ts";
import { isSteward, repeat, reportFailure } from "../services/context.ts";
import { UsageHistory } from "../services/usage-history.ts";
import { readQuorumOf } from "../set/erasure-set.ts";
import { setsOf } from "../set/topology.ts";
import { healthOf } from "../store/cluster-map.ts";
import { type AdminRoute, adminRoute } from "./api.ts";
import type { AdminContext } from "./context.ts";
import { repliesOf } from "./fleet.ts";
import type { Tally } from "./metrics/request-stats.ts";
import type { NodeTraffic, SetReport } from "./overview-report.ts";

const HISTORY_CHECK_MS = 10 * 60_000;

const nodeTraffic = defineCall<void, NodeTraffic>(280, "admin.traffic");

function describeSets({ map, settings }: AdminContext): SetReport[] {
  return setsOf(map()).map(({ pool, set, drives }) => {
    const { parity, online, filling, readQuorum, writeQuorum } = healthOf(drives, settings);
    const spareForWrites = Math.min(online - writeQuorum, online - filling - readQuorumOf(drives.length));
    return { pool, set, parity, spareForReads: online - filling - readQuorum, spareForWrites };
  });
}

function trafficOf({ requests, apis, receivedBytes, sentBytes }: Tally, host: string): NodeTraffic {
  const serverErrors = apis.values().reduce((sum, api) => sum + api.serverErrors, 0);
  return { host, uptimeMs: Math.round(process.uptime() * 1000), requests, serverErrors, receivedBytes, sentBytes };
}

export function overviewRoutes(context: AdminContext, requests: Tally): AdminRoute[] {
  const { fleet, store, usage, clock, dispatcher } = context;
  const traffic = fleet.offer(nodeTraffic, () => trafficOf(requests, fleet.host));
  const history = new UsageHistory(store.documents, usage, clock);
  void repeat(context, "usage history", HISTORY_CHECK_MS, async () => {
    if (isSteward(dispatcher.sets[0])) await history.record();
  });
  return [
    adminRoute({
      method: "GET",
      path: "/set-health",
      action: "admin:ServerInfo",
      handle: async ({ json }) => json(describeSets(context)),
    }),
    adminRoute({
      method: "GET",
      path: "/traffic",
      action: "admin:ServerInfo",
      handle: async ({ json }) => json(repliesOf(await traffic.askAll())),
    }),
    adminRoute({
      method: "GET",
      path: "/usage-history",
      action: "admin:DataUsageInfo",
      async handle({ query, json }) {
        // A new deployment need not wait for the chore's first round.
        await history.record().catch((error: unknown) => reportFailure(context, "usage history", error));
        return json(await history.read(query.get("bucket") ?? undefined));
      },
    }),
  ];
}
