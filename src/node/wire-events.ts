import { ownDrives } from "../admin/metrics/storage-metrics.ts";
import { ignore } from "../common/errors.ts";
import { Router } from "../grid/router.ts";
import { hasCertificate } from "../http/certificates.ts";
import type { Targets } from "../services/config/configuration.ts";
import type { Subsystem } from "../services/config/subsystem.ts";
import { Events } from "../services/events/events.ts";
import { EventQueue } from "../services/events/queue/queue.ts";
import { TARGET_SUBSYSTEMS, type TargetSetup, type TargetType } from "../services/events/subsystems.ts";
import { Watchers } from "../services/events/watchers.ts";
import type { NodeParts } from "./node-parts.ts";
import { Thread } from "./thread.ts";
import { hostOf } from "./wire-admin.ts";

export function wireEvents(parts: Omit<NodeParts, "events" | "replication" | "tiering">): Events {
  const { config, settings, self, node, arena, draining, clock, log } = parts;
  const threads: Thread[] = [];
  const startThread = (name: string, entry: URL, setup: object): Thread => {
    const thread = new Thread({ name, entry, setup, router: new Router(), arena, clock, log, onRestart: ignore });
    threads.push(thread);
    return thread;
  };
  const queue = new EventQueue({
    drives: () => ownDrives(node.supervisor.map).flatMap(({ online, endpoint }) => (online ? [endpoint.path] : [])),
    fileName: self === undefined ? "events.db" : `events-${hostOf(parts).replace(/[^\w.-]/g, "_")}.db`,
    startThread: () => startThread("event-queue", new URL("./event-queue-thread.ts", import.meta.url), {}),
    clock,
    log,
  });
  const endpoint = self ?? `${hasCertificate(settings.certsDir) ? "https" : "http"}://${hostOf(parts)}`;
  let courier: Thread | undefined;
  const events = new Events({
    queue,
    watchers: new Watchers({ peers: node.mesh?.peers ?? [], router: node.peerRouter, draining, clock, log }),
    courier(): Thread {
      const { certsDir } = settings;
      courier ??= startThread("courier", new URL("./courier-thread.ts", import.meta.url), { certsDir });
      return courier;
    },
    scene: () => ({
      region: settings.region,
      deployment: node.supervisor.map?.deployment ?? "",
      endpoint,
      time: clock.now(),
    }),
    clock,
    log,
  });

  for (const [type, subsystem] of Object.entries(TARGET_SUBSYSTEMS) as [TargetType, Subsystem][]) {
    const setupsOf = (targets: Targets): TargetSetup[] =>
      [...targets].map(([id, values]) => ({ type, id, values }) as TargetSetup);
    config.onChange(subsystem, (targets) => events.configure(type, setupsOf(targets)));
    config.beforeChange(subsystem, (targets) => events.probe(setupsOf(targets)));
  }
  parts.afterDrain(async () => {
    await events.close();
    await Promise.all(threads.map((thread) => thread.stop()));
  });
  return events;
}
