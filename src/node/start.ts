/** Builds one node from its settings. */

import { HEALTH_PATH, healthRoutes } from "../admin/health.ts";
import { identityRoutes } from "../admin/identity/routes.ts";
import { Arena, MAX_ARENA_BYTES } from "../codec/arena.ts";
import { Codec } from "../codec/codec.ts";
import { returnIdlePages } from "../codec/idle-pages.ts";
import { systemClock as clock } from "../common/clock.ts";
import { ignore } from "../common/errors.ts";
import type { Log } from "../common/log.ts";
import { DRAIN_MS, type Listener, listen } from "../http/listener.ts";
import { TokenService } from "../iam/sts.ts";
import { createS3Handler, type S3Handler, type S3HandlerOptions } from "../s3/server.ts";
import { startCleanup } from "../services/cleanup.ts";
import type { ServiceContext } from "../services/context.ts";
import { needsFilling } from "../services/heal/drive-filler.ts";
import { type ClusterMap, healthOf } from "../store/cluster-map.ts";
import { forgetDocument } from "../store/document-cache.ts";
import { endpointName } from "../store/layout.ts";
import { Store } from "../store/store.ts";
import { awaitOwnName, awaitQuorum } from "./await-quorum.ts";
import { createDefaultBuckets } from "./default-buckets.ts";
import { driveNews } from "./drive-news.ts";
import type { NodeHost, NodeParts } from "./node-parts.ts";
import { keepCredentials, loadOrGenerateCredentials } from "./root-credentials.ts";
import type { PoolReport, RunningNode } from "./running-node.ts";
import type { Credentials, Settings } from "./settings.ts";
import { StorageNode } from "./storage-node.ts";
import type { OwnDrive } from "./supervisor.ts";
import { wireAdmin } from "./wire-admin.ts";
import { startConfig, wireConfig } from "./wire-config.ts";
import { ConsolePort } from "./wire-console.ts";
import { wireEvents } from "./wire-events.ts";
import { wireHealing } from "./wire-healing.ts";
import { wireIdentity } from "./wire-iam.ts";
import { wireMetrics } from "./wire-metrics.ts";
import { replicationRoutes, wireReplication } from "./wire-replication.ts";
import { wireScanner } from "./wire-scanner.ts";
import { wireSites } from "./wire-sites.ts";
import { wireTiering } from "./wire-tiering.ts";

export async function startNode(settings: Settings, log: Log, host: NodeHost): Promise<RunningNode> {
  const self = await awaitOwnName(settings, clock, log);
  const arena = Arena.create(Math.min(settings.bufferBytes, MAX_ARENA_BYTES));
  const node = new StorageNode({ settings, self, arena, clock, log });
  const { supervisor, dispatcher, mesh } = node;
  const store = new Store({ dispatcher, arena, clock, peers: () => mesh?.peers ?? [] });
  node.peerRouter.onCall(forgetDocument, (name) => store.documentCache.forget(name));

  let credentials = settings.credentials;
  let isServing = false;
  const { promise: serving, resolve: beginServing } = Promise.withResolvers<void>();
  const draining = new AbortController();
  const lastSteps: (() => Promise<void>)[] = [];
  const stopping = new AbortController();
  const drive = node.directory.drive.bind(node.directory);
  const context: ServiceContext = { dispatcher, store, drive, clock, log, stopping: stopping.signal };
  const config = wireConfig(node, context, settings);
  const { handle, audit, consolePort } = wireRequests({
    ...context,
    ...wireHealing(node, context, settings, serving),
    settings,
    config,
    self,
    node,
    arena,
    keyring: wireIdentity({ ...context, settings, config, serving, credentials: () => credentials }),
    serving,
    draining: draining.signal,
    afterDrain: (step) => void lastSteps.push(step),
    host,
    map: () => (isServing ? supervisor.map : undefined),
  });
  // A single node is ready in a moment, so early requests wait for that. A cluster may take any time to form.
  const onRequest: S3Handler = (request, response) =>
    isServing || mesh || request.url?.startsWith(HEALTH_PATH)
      ? handle(request, response)
      : void serving.then(() => handle(request, response));

  let listener: Listener | undefined;
  const stop = async (drainMs: number): Promise<void> => {
    draining.abort();
    await Promise.all([listener?.drain(drainMs), consolePort.drain(drainMs)]);
    await Promise.allSettled(lastSteps.map((step) => step()));
    stopping.abort();
    await node.stop();
  };
  try {
    // The port comes first: if it is taken, no drive has been touched.
    const onUpgrade = mesh?.accept.bind(mesh);
    listener = await listen({ ...settings.address, certsDir: settings.certsDir, clock, log, onRequest, onUpgrade });
    await consolePort.open({ handle, audit }, listener);
    await supervisor.start();
    const map = await awaitQuorum(node, settings, clock, log);
    const generated = credentials ? undefined : await keepGeneratedCredentials(node);
    credentials ??= generated?.credentials as Credentials;

    supervisor.beginServing();
    dispatcher.update(map);
    const tellNews = driveNews(map, log);
    node.onChange(() => {
      dispatcher.update(supervisor.map ?? map);
      tellNews(supervisor.map ?? map);
    });
    await startConfig(config, context);
    await createDefaultBuckets(context, settings.defaultBuckets ?? []);
    startCleanup(context, settings);
    void returnIdlePages(arena, clock, stopping.signal);
    isServing = true;
    beginServing();
    return {
      port: listener.port,
      secure: listener.secure,
      console: consolePort.address,
      credentials,
      credentialsFile: generated?.file,
      pools: describePools(map, settings),
      faultyDrives: describeFaults(map, supervisor.refilled),
      stop: () => stop(DRAIN_MS),
    };
  } catch (error) {
    await stop(0);
    throw error;
  }
}

interface Requests extends Pick<S3HandlerOptions, "audit"> {
  handle: S3Handler;
  consolePort: ConsolePort;
}

function wireRequests(core: Omit<NodeParts, "events" | "replication" | "tiering">): Requests {
  const events = wireEvents(core);
  const early = { ...core, events };
  const parts: NodeParts = { ...early, replication: wireReplication(early), tiering: wireTiering(early) };
  const { settings, arena, keyring, map } = parts;
  const scanner = wireScanner(parts);
  const metrics = wireMetrics(parts, scanner.usage);
  const identity = identityRoutes(keyring, { ...parts, usage: scanner.usage, region: () => settings.region });
  const sites = wireSites(parts);
  const admin = wireAdmin(
    parts,
    scanner.usage,
    metrics.requests,
    [...identity, ...sites.routes, ...replicationRoutes(parts)],
    sites.metrics,
  );
  const consolePort = new ConsolePort(parts);
  const handle = createS3Handler({
    ...parts,
    codec: new Codec(arena),
    policies: keyring.context.compiled,
    tokens: new TokenService(keyring),
    trustedProxies: settings.trustedProxies,
    bufferBytes: settings.bufferBytes,
    get region(): string {
      return settings.region;
    },
    get corsOrigins(): string[] | undefined {
      return settings.corsOrigins;
    },
    domains: settings.domains,
    websiteDomains: settings.websiteDomains,
    objectOwnership: settings.objectOwnership,
    kmsKeys: settings.kmsKeys,
    autoEncryption: settings.autoEncryption,
    routes: [...healthRoutes({ map, parity: settings }), ...scanner.routes, ...metrics.routes, ...admin.routes],
    observe: metrics.observe,
    audit: admin.audit,
    greet: (exchange) => consolePort.redirect(exchange),
    store: sites.linked(parts.replication.track(admin.store)),
  });
  return { handle, audit: admin.audit, consolePort };
}

/** Also copies them to every drive that comes online later. */
async function keepGeneratedCredentials(node: StorageNode): Promise<{ credentials: Credentials; file: string }> {
  const online = (): OwnDrive[] => node.drives.filter(({ endpoint }) => !node.supervisor.problemOf(endpoint));
  let keepers = online();
  const generated = await loadOrGenerateCredentials(keepers);
  node.onChange(() => {
    const now = online();
    for (const drive of now) if (!keepers.includes(drive)) keepCredentials(drive, generated.credentials).catch(ignore);
    keepers = now;
  });
  return generated;
}

function describePools({ pools }: ClusterMap, settings: Settings): PoolReport[] {
  return pools.map((sets) => {
    const drives = sets[0] ?? [];
    const { parity, readQuorum, writeQuorum } = healthOf(drives, settings);
    const drivesPerSet = drives.length;
    const tolerances = { readTolerance: drivesPerSet - readQuorum, writeTolerance: drivesPerSet - writeQuorum };
    return { setCount: sets.length, drivesPerSet, parity, ...tolerances };
  });
}

function describeFaults({ pools }: ClusterMap, refilled: Map<string, string>): RunningNode["faultyDrives"] {
  return pools.flat(2).flatMap((state) => {
    const drive = endpointName(state.endpoint);
    const refilling = `${refilled.get(drive) ?? "it is incomplete."} The others are refilling it.`;
    const cause = state.problem ?? (needsFilling(state) && refilling);
    return cause ? [{ drive, cause }] : [];
  });
}
