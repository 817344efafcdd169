/** The main thread's side of the scanner. It tells the thread its duties, and passes calls on to stewards. */
import { usageRoute } from "../admin/usage.ts";
import { BunkerError, ignore } from "../common/errors.ts";
import type { Caller } from "../grid/caller.ts";
import { TransportError } from "../grid/errors.ts";
import type { Router } from "../grid/router.ts";
import { clientOf, forwardTo, type Service, serve } from "../grid/service.ts";
import type { OwnRoute } from "../s3/own-routes.ts";
import { isSound, isSteward, reportFailure, stewardDrive } from "../services/context.ts";
import { lifecycleHost } from "../services/lifecycle/host.ts";
import { lifecycleCalls } from "../services/lifecycle/protocol.ts";
import { DAY_MS } from "../services/lifecycle/rules.ts";
import type { PassProgress } from "../services/scanner/full-pass.ts";
import { type Duty, hostCalls, scannerCalls, summarize, tallyStream } from "../services/scanner/protocol.ts";
import type { ScannerSettings } from "../services/scanner/scanner.ts";
import type { UsageSource } from "../services/scanner/usage-source.ts";
import { StoreError } from "../set/errors.ts";
import { type SetAddress, setsOf } from "../set/topology.ts";
import type { NodeParts } from "./node-parts.ts";

function dutiesOf({ map }: NodeParts): Duty[] {
  const current = map();
  return (current ? setsOf(current) : []).map(({ pool, set, drives }) => ({
    pool,
    set,
    name: `${current?.deployment}/${pool}/${set}`,
    isSteward: isSteward({ set, drives }),
    drives: drives
      .filter((drive) => isSound(drive) && drive.localThread !== undefined)
      .map(({ endpoint }) => endpoint.path),
  }));
}

function hostOf(parts: NodeParts): Service<typeof hostCalls> {
  const { store, healer, log } = parts;
  const documentOf = ({ pool, set }: SetAddress): string => `scanner/${pool}/${set}`;
  return {
    duties: async () => dutiesOf(parts),
    buckets: () => store.buckets.list(),
    repair: async (patients) => (await healer.repairAll(patients)).filter((outcome) => outcome?.changed).length,
    loadProgress: async (address) => (await store.documents.read<PassProgress>(documentOf(address)))?.value,
    saveProgress: (request) => store.documents.write(documentOf(request), request.progress),
    logInfo: async ({ message, fields }) => log.info(message, fields),
    reportFailure: async ({ chore, code = "", message }) => reportFailure(parts, chore, new BunkerError(code, message)),
  };
}

function relayToSteward(router: Router, stewardOf: (address: SetAddress) => Caller): void {
  router.onCall(summarize, (request, { signal }) => stewardOf(request).call(summarize, request, { signal }));
  router.onStream(tallyStream, async (request, stream, { signal }) => {
    for await (const page of stewardOf(request).open(tallyStream, request, { signal })) await stream.send(page);
  });
}

function startThread(parts: NodeParts): Caller {
  const { node, settings } = parts;
  const { scannerSpeed: speed, passIntervalMs, bitrotIntervalMs, lifecycleDayMs } = settings;
  const setup: ScannerSettings = { speed, passIntervalMs, bitrotIntervalMs, lifecycleDayMs };
  const thread = node.startThreadWithSets("scanner", new URL("./scanner-thread.ts", import.meta.url), setup);
  serve(node.threadRouter, hostCalls, hostOf(parts));
  // Expiry ends as the drain begins, while its events can still be queued.
  serve(node.threadRouter, lifecycleCalls, lifecycleHost({ ...parts, stopping: parts.draining }, lifecycleDayMs));
  // A peer's call is never passed on to a third node.
  relayToSteward(node.peerRouter, () => thread);
  relayToSteward(node.threadRouter, ({ pool, set }) => {
    const steward = stewardDrive({ set, drives: parts.map()?.pools[pool]?.[set] ?? [] })?.endpoint.node;
    return node.mesh && steward !== undefined && steward !== parts.self ? node.mesh.peer(steward) : thread;
  });
  let assigned = dutiesOf(parts);
  node.onChange(() => {
    const duties = dutiesOf(parts);
    if (!Bun.deepEquals(duties, assigned)) thread.call(scannerCalls.assign, duties).catch(ignore);
    assigned = duties;
  });
  return thread;
}

function retryable(error: unknown): never {
  throw error instanceof TransportError ? new StoreError("ServiceUnavailable", "The scanner does not answer.") : error;
}

export function wireScanner(parts: NodeParts): { routes: OwnRoute[]; usage: UsageSource } {
  const { buckets } = parts.store;
  const { lifecycleDayMs = DAY_MS } = parts.settings;
  if (lifecycleDayMs !== DAY_MS) {
    const message = "BUNKER_LIFECYCLE_DAY is set, so lifecycle rules do not count real days. Use it only for tests";
    parts.log.warn(message, { daySeconds: lifecycleDayMs / 1000 });
  }
  let client: Service<typeof scannerCalls> | undefined;
  void parts.serving.then(() => {
    client = clientOf(scannerCalls, startThread(parts));
  });
  const scanner = forwardTo(scannerCalls, () => {
    if (!client) throw new StoreError("ServiceUnavailable", "The server is starting, and waits for its drives.");
    return client;
  });
  const usage: UsageSource = {
    counters: () => scanner.counters(),
    async buckets(): ReturnType<UsageSource["buckets"]> {
      try {
        const all = await buckets.list();
        const known = await scanner.bucketUsage(all);
        return { buckets: known, complete: known.length === all.length };
      } catch (error) {
        reportFailure(parts, "usage totals", error);
        return { buckets: [], complete: false };
      }
    },
  };
  return { routes: [usageRoute({ buckets, usage: (request) => scanner.usage(request).catch(retryable) })], usage };
}
