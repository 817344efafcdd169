/** `mc admin service restart` and `stop`, for every node at once. */

import { within } from "../common/within.ts";
import { defineCall } from "../grid/definitions.ts";
import { notImplemented } from "../s3/errors.ts";
import type { OwnReply } from "../s3/own-routes.ts";
import { type AdminRequest, type AdminRoute, adminRoute } from "./api.ts";
import type { AdminContext } from "./context.ts";
import { AdminError, invalidAdminArgument } from "./errors.ts";

/** A little longer than a node lets its requests take when it stops. */
const PEER_DRAIN_MS = 27_000;
/** A node that has no order by then was not reached. */
const ORDER_ON_ITS_WAY_MS = 1000;

export type ServiceAction = "restart" | "stop";

/** Whoever runs the node. */
export interface ProcessControl {
  /** Why the process would not come up again, if that can be told. */
  restartObstacle(): string | undefined;
  order(action: ServiceAction): void;
}

const findObstacle = defineCall<void, string | undefined>(168, "admin.restartObstacle");
const giveOrder = defineCall<{ action: ServiceAction; dryRun: boolean }, void>(169, "admin.serviceOrder");
const awaitDrain = defineCall<void, void>(170, "admin.awaitDrain");

export interface ServiceControl {
  routes: AdminRoute[];
  /** Call it once this node's requests are over. It keeps the drives open for those that its peers are finishing. */
  afterDrain(): Promise<void>;
}

export function serviceControl({ fleet, clock, log }: AdminContext, process: ProcessControl): ServiceControl {
  const ordered = Promise.withResolvers<true>();
  const drained = Promise.withResolvers<void>();
  let isOrdered = false;
  const obstacles = fleet.offer(findObstacle, () => process.restartObstacle());
  const orders = fleet.offer(giveOrder, ({ action, dryRun }) => {
    if (dryRun || isOrdered) return;
    isOrdered = true;
    ordered.resolve(true);
    log.info(action === "stop" ? "Stopping, as an administrator asked" : "Restarting, as an administrator asked");
    process.order(action);
  });
  const drains = fleet.offer(awaitDrain, async () => {
    if (await within(ordered.promise, ORDER_ON_ITS_WAY_MS, clock)) await drained.promise;
  });

  async function handle({ query, authorize, json }: AdminRequest): Promise<OwnReply> {
    const action = query.get("action");
    await authorize(action === "stop" ? "admin:ServiceStop" : "admin:ServiceRestart");
    if (action === "freeze" || action === "unfreeze") throw notImplemented("freezing the service");
    if (action !== "restart" && action !== "stop") throw invalidAdminArgument("action must be restart or stop.");
    for (const answer of action === "restart" ? await obstacles.askAll() : []) {
      if (answer.ok && answer.reply)
        throw new AdminError("XMinioConfigError", `${answer.host} would not start again: ${answer.reply}`);
    }
    const dryRun = query.get("dry-run") === "true";
    const answers = await orders.askAll({ action, dryRun });
    const results = answers.map((answer) => ({ host: answer.host, err: answer.ok ? undefined : answer.problem }));
    return json({ action, dryRun, results });
  }

  return {
    routes: [adminRoute({ method: "POST", path: "/service", action: undefined, handle })],
    async afterDrain(): Promise<void> {
      drained.resolve();
      if (isOrdered) await drains.askAll(undefined, { timeoutMs: PEER_DRAIN_MS });
    },
  };
}
