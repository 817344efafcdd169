/** Builds an edge from its settings: the server's listener and router, with a cache and an upstream behind them. */
import { hash, randomUUID } from "node:crypto";
import { basename } from "node:path";
import { edgeHealthRoutes } from "../admin/health.ts";
import { checkBearer } from "../admin/metrics/bearer.ts";
import { cacheFamilies } from "../admin/metrics/cache-metrics.ts";
import type { Section } from "../admin/metrics/exposition.ts";
import { bufferFamilies, processFamilies } from "../admin/metrics/process-metrics.ts";
import { requestFamilies } from "../admin/metrics/request-metrics.ts";
import { RequestStats } from "../admin/metrics/request-stats.ts";
import { metricsRoutes } from "../admin/metrics/routes.ts";
import { Arena, MAX_ARENA_BYTES } from "../codec/arena.ts";
import { returnIdlePages } from "../codec/idle-pages.ts";
import { systemClock as clock, sleep } from "../common/clock.ts";
import { ignore, SetupError } from "../common/errors.ts";
import type { Log } from "../common/log.ts";
import { Router } from "../grid/router.ts";
import { loadTrustedCertificates } from "../http/certificates.ts";
import { DRAIN_MS, type Listener, listen } from "../http/listener.ts";
import { type Keyring, rootIdentity } from "../iam/keyring.ts";
import { createRelay } from "../s3/edge/relay.ts";
import { createS3Handler, type S3Handler } from "../s3/server.ts";
import { Cache } from "../services/cache/cache.ts";
import { CacheDrive, DRIVE_TIMEOUT_MS } from "../services/cache/cache-drive.ts";
import { DriveSet } from "../services/cache/drive-set.ts";
import type { DriveSetup } from "../services/cache/protocol.ts";
import { Refused } from "../services/remote/errors.ts";
import { type RemoteSettings, RemoteStore } from "../services/remote/remote-store.ts";
import type { RunningNode } from "./running-node.ts";
import type { Credentials, Settings } from "./settings.ts";
import { Thread } from "./thread.ts";
import { addressLabel } from "./wire-metrics.ts";

type Shared = "address" | "certsDir" | "domains" | "corsOrigins" | "trustedProxies" | "bufferBytes" | "metricsAuth";

export interface EdgeSettings extends Pick<Settings, Shared>, Pick<DriveSetup, "quota" | "expiryMs"> {
  /** The one key that clients may use. */
  credentials: Credentials;
  upstream: Omit<RemoteSettings, "authorities" | "via">;
  drives: string[];
  exclude: string[];
  defaultLifetimeMs: number;
}

export type RunningEdge = Pick<RunningNode, "port" | "secure" | "stop">;

const WATCH_EVERY_MS = 30_000;

export async function startEdge(settings: EdgeSettings, log: Log): Promise<RunningEdge> {
  const { address, certsDir, upstream } = settings;
  const arena = Arena.create(Math.min(settings.bufferBytes, MAX_ARENA_BYTES));
  const via = `1.1 bunker-${randomUUID()}`;
  const remote = new RemoteStore(
    { ...upstream, via, authorities: () => loadTrustedCertificates(certsDir) },
    clock,
    log,
  );
  const threads = settings.drives.map((path) => ({ path, thread: startThread(path, settings, arena, log) }));
  const drives = threads.map(({ path, thread }) => new CacheDrive(path, thread, clock, log));
  const cache = new Cache({ ...settings, remote, drives: new DriveSet(drives), arena, clock });
  const handle = breakLoops(wireRequests(settings, { remote, cache, arena }, log), via, log);

  const stopping = new AbortController();
  let listener: Listener | undefined;
  const stop = async (drainMs: number): Promise<void> => {
    await listener?.drain(drainMs);
    stopping.abort();
    remote.close();
    await Promise.all(drives.map((drive) => drive.close()));
    await Promise.all(threads.map(({ thread }) => thread.stop()));
  };
  try {
    await openDrives(drives, stopping.signal);
    listener = await listen({ ...address, certsDir, clock, log, onRequest: handle });
  } catch (error) {
    await stop(0);
    throw error;
  }
  void returnIdlePages(arena, clock, stopping.signal);
  void watchUpstream(remote, log, stopping.signal);
  return { port: listener.port, secure: listener.secure, stop: () => stop(DRAIN_MS) };
}

/** An edge that is its own upstream would pass each request on for ever. Hanging up makes that an outage instead. */
function breakLoops(handle: S3Handler, via: string, log: Log): S3Handler {
  let isTold = false;
  return (request, response): void => {
    if (!request.headers.via?.includes(via)) {
      handle(request, response);
      return;
    }
    if (!isTold) log.error("The upstream's URL leads back to this edge. Change it, or move the edge with --address");
    isTold = true;
    response.destroy();
  };
}

/** Keeps the health check true while no client asks for anything, and tells at once of a key that does not work. */
async function watchUpstream(remote: RemoteStore, log: Log, stopping: AbortSignal): Promise<void> {
  let lastCode: string | undefined;
  while (!stopping.aborted) {
    const error = await remote.probe();
    const code = error instanceof Refused && error.isOfSignature ? error.remoteCode : undefined;
    if (code && code !== lastCode) log.warn("The upstream refuses the edge's key, region or clock", { code });
    lastCode = code;
    await sleep(clock, WATCH_EVERY_MS, stopping);
  }
}

function startThread(path: string, { quota, expiryMs, upstream }: EdgeSettings, arena: Arena, log: Log): Thread {
  const owner = hash("sha256", `${upstream.origin} ${upstream.credentials.accessKey}`);
  const setup: DriveSetup = { path, quota, expiryMs, owner };
  const entry = new URL("./cache-thread.ts", import.meta.url);
  return new Thread({
    name: `cache-${basename(path)}`,
    entry,
    setup,
    router: new Router(),
    arena,
    clock,
    log,
    onRestart: ignore,
  });
}

/** A drive that is slow to open joins later. */
async function openDrives(drives: CacheDrive[], stopping: AbortSignal): Promise<void> {
  const opened = drives.map((drive) => drive.check());
  for (const [index, drive] of drives.entries()) void opened[index]?.then(() => drive.keepChecking(stopping));
  await Promise.race([Promise.all(opened), sleep(clock, DRIVE_TIMEOUT_MS, stopping)]);
  if (drives.every(({ problem }) => problem !== undefined)) {
    throw new SetupError(
      `No cache drive can be used. ${drives.map(({ path, problem }) => `${path}: ${problem}`).join(" ")}`,
    );
  }
}

function wireRequests(
  settings: EdgeSettings,
  { remote, cache, arena }: { remote: RemoteStore; cache: Cache; arena: Arena },
  log: Log,
): S3Handler {
  const root = rootIdentity(settings.credentials);
  const keyring: Keyring = { find: async (accessKey) => (accessKey === root.accessKey ? root : undefined) };
  const requests = new RequestStats();
  const all = async (): Promise<Section[]> => {
    const own = [...bufferFamilies(arena), ...requestFamilies(requests), ...cacheFamilies(cache, remote.isOnline)];
    return [{ labels: { server: addressLabel(settings.address) }, families: [...(await processFamilies()), ...own] }];
  };
  const none = async (): Promise<Section[]> => [];
  const metrics = metricsRoutes(
    { cluster: all, node: all, legacy: all, bucket: none, resource: none, notification: none },
    async (request) => {
      if (settings.metricsAuth !== "public") await checkBearer(request, keyring, clock);
    },
  );
  return createS3Handler({
    ...settings,
    relay: createRelay({ remote, cache, clock }),
    keyring,
    region: "",
    clock,
    log,
    routes: [...edgeHealthRoutes(remote), ...metrics],
    observe: (finished) => requests.observe(finished),
  });
}
