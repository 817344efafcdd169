/** `mc admin heal`. A sequence runs on the node that started it, and any node finds it by its token. */
import { defineCall } from "../grid/definitions.ts";
import { notImplemented, S3Error } from "../s3/errors.ts";
import { checkBucketName } from "../s3/names.ts";
import type { OwnReply } from "../s3/own-routes.ts";
import { type HealOrder, type HealReport, HealSequence, type HealTotals } from "../services/heal/sequence.ts";
import { type AdminRequest, type AdminRoute, adminRoute, parseJsonObject } from "./api.ts";
import type { AdminContext } from "./context.ts";
import { AdminError, invalidAdminArgument } from "./errors.ts";
import { problemsOf, repliesOf } from "./fleet.ts";
import { timestamp } from "./go-values.ts";
import { serverLabel } from "./metrics/service-metrics.ts";

const MAX_RUNNING = 8;
/** Each may hold a full buffer of reports. */
const MAX_ENDED = 8;
const SCAN_MODE = { normal: 1, deep: 2 } as const;

export interface HealItem {
  resultId: number;
  type: HealReport["kind"];
  bucket: string;
  object: string;
  versionId?: string;
  detail?: string;
  dataBlocks?: number;
  parityBlocks?: number;
  diskCount: number;
  objectSize?: number;
  before: { drives: { uuid: string; endpoint: string; state: string }[] };
  after: HealItem["before"];
}

export interface HealStatus {
  summary: "running" | "finished" | "stopped";
  detail?: string;
  startTime: string;
  settings: object;
  /** Those since the last time anybody asked. */
  items: HealItem[];
  /** Bunker's own. */
  totals: HealTotals;
}

interface Running {
  token: string;
  path: string;
  startedAt: number;
}

/** With a path, the sequence on that very path is stopped first. */
const listRunning = defineCall<{ stop?: string }, (Running & { isStopped: boolean })[]>(166, "admin.runningHeals");
const pollHeal = defineCall<string, HealStatus | undefined>(167, "admin.pollHeal");

function pathOf({ bucket, prefix }: Pick<HealOrder, "bucket" | "prefix">): string {
  return bucket === "" ? "" : `${bucket}/${prefix}`;
}

function parseOrder(
  bucket: string,
  prefix: string,
  options: Record<string, unknown>,
  context: AdminContext,
): HealOrder {
  if (options.remove) throw notImplemented("--remove: what cannot be rebuilt is kept until it is deleted");
  if (options.recreate || options.updateParity) throw notImplemented("rewriting objects in a heal");
  const { pools } = context.map();
  const index = (name: "pool" | "set", count: number): number | undefined => {
    const value = options[name] ?? undefined;
    if (value === undefined || (Number.isInteger(value) && Number(value) >= 0 && Number(value) < count))
      return value as number | undefined;
    throw invalidAdminArgument(`There is no such ${name}. There are ${count}.`);
  };
  const pool = index("pool", pools.length);
  const set = index("set", pools[pool ?? -1]?.length ?? Math.max(...pools.map((sets) => sets.length)));
  const flag = (name: string): boolean => {
    const value = options[name] ?? false;
    if (typeof value === "boolean") return value;
    throw invalidAdminArgument(`${name} must be true or false.`);
  };
  return {
    bucket,
    prefix,
    pool,
    set,
    recursive: flag("recursive"),
    dryRun: flag("dryRun"),
    deep: options.scanMode === SCAN_MODE.deep,
  };
}

function itemOf({ kind, bucket, key, version, record, drives, problem }: HealReport, resultId: number): HealItem {
  const at = (moment: "before" | "after"): HealItem["before"] => ({
    drives: drives.map((drive) => ({ uuid: drive.id, endpoint: drive.endpoint, state: drive[moment] })),
  });
  // What has no shards is a row on every drive, and half of them may go. `mc` fails on an object without parity.
  const spare = Math.floor(drives.length / 2);
  const coding = record && (record.data ?? { dataShards: drives.length - spare, parityShards: spare });
  return {
    resultId,
    type: kind,
    bucket,
    object: key,
    versionId: record?.alias ?? (version || undefined),
    // `mc` names a document by this.
    detail: problem ?? (kind === "metadata" ? key : undefined),
    dataBlocks: coding?.dataShards,
    parityBlocks: coding?.parityShards,
    diskCount: drives.length,
    objectSize: record?.size,
    before: at("before"),
    after: at("after"),
  };
}

/** This node's sequences, by token. */
class Sequences {
  readonly #all = new Map<string, { sequence: HealSequence; reported: number; isStopped: boolean }>();

  constructor(private readonly context: AdminContext) {}

  running(stop?: string): (Running & { isStopped: boolean })[] {
    return [...this.#all]
      .filter(([, { sequence, isStopped }]) => sequence.endedAt === undefined && !isStopped)
      .map(([token, held]) => {
        const path = pathOf(held.sequence.order);
        held.isStopped = path === stop;
        if (held.isStopped) held.sequence.stop();
        return { token, path, startedAt: held.sequence.startedAt, isStopped: held.isStopped };
      });
  }

  start(order: HealOrder): Running {
    const ended = [...this.#all].filter(([, { sequence }]) => sequence.endedAt !== undefined);
    if (this.#all.size - ended.length >= MAX_RUNNING) throw new S3Error("SlowDown", "Too many heals are running.");
    for (const [token] of ended.slice(0, -MAX_ENDED)) this.#all.delete(token);
    const token = `${crypto.randomUUID()}@${this.context.fleet.host}`;
    const sequence = new HealSequence(order, this.context);
    this.#all.set(token, { sequence, reported: 0, isStopped: false });
    void sequence.run();
    return { token, path: pathOf(order), startedAt: sequence.startedAt };
  }

  poll(token: string): HealStatus | undefined {
    const held = this.#all.get(token);
    if (!held) return undefined;
    const { order, endedAt, failure, startedAt, totals } = held.sequence;
    const { recursive, dryRun, pool, set } = order;
    return {
      summary: endedAt === undefined ? "running" : failure === undefined ? "finished" : "stopped",
      detail: failure,
      startTime: timestamp(startedAt),
      settings: { recursive, dryRun, pool, set, scanMode: order.deep ? SCAN_MODE.deep : SCAN_MODE.normal },
      items: held.sequence.takeReports().map((report) => itemOf(report, ++held.reported)),
      totals,
    };
  }
}

function refuseOverlap(path: string, running: Running[]): void {
  const same = running.find((other) => other.path === path);
  if (same) {
    const message = `A heal of this path has been running since ${timestamp(same.startedAt)}, with the token ${same.token}.`;
    throw new AdminError("XMinioHealAlreadyRunning", `${message} Use --force-start to begin again.`);
  }
  const other = running.find((one) => one.path.startsWith(path) || path.startsWith(one.path));
  if (other)
    throw new AdminError("XMinioHealOverlappingPaths", `The path overlaps the running heal of "${other.path || "/"}".`);
}

export function healRoutes(context: AdminContext): AdminRoute[] {
  const { fleet, store } = context;
  const sequences = new Sequences(context);
  const running = fleet.offer(listRunning, ({ stop }) => sequences.running(stop));
  fleet.router.onCall(pollHeal, (token) => sequences.poll(token));

  async function poll(token: string): Promise<HealStatus> {
    const peer = fleet.peers.find(({ name }) => token.endsWith(`@${serverLabel(name)}`));
    const status = peer ? await peer.call(pollHeal, token) : sequences.poll(token);
    if (status) return status;
    throw new AdminError("XMinioHealInvalidClientToken", "No heal has this token. Its node may have been restarted.");
  }

  async function stop(path: string): Promise<Running> {
    const answers = await running.askAll({ stop: path });
    const stopped = repliesOf(answers)
      .flat()
      .find(({ isStopped }) => isStopped);
    if (stopped) return stopped;
    throw new AdminError(
      "XMinioHealNoSuchProcess",
      ["No heal of this path is running.", ...problemsOf(answers)].join(" "),
    );
  }

  async function start(order: HealOrder, isForced: boolean): Promise<Running> {
    if (order.bucket) await store.headBucket(order.bucket);
    const path = pathOf(order);
    const found = repliesOf(await running.askAll({ stop: isForced ? path : undefined })).flat();
    // This node's own are looked at again, for one may have begun during the wait.
    refuseOverlap(path, [...found.filter(({ isStopped }) => !isStopped), ...sequences.running()]);
    return sequences.start(order);
  }

  async function handle({ path, query, body, json }: AdminRequest): Promise<OwnReply> {
    // `mc` repeats forceStart in every poll.
    const polled = query.get("clientToken");
    if (polled) return json(await poll(polled));
    const [, bucket = "", prefix = ""] = /^\/heal\/([^/]*)\/?(.*)$/s.exec(path) ?? [];
    if (prefix && !bucket) throw new AdminError("XMinioHealMissingBucket", "A prefix needs a bucket.");
    if (bucket) checkBucketName(bucket);
    if (query.has("forceStart") && query.has("forceStop"))
      throw invalidAdminArgument("Force a start or a stop, not both.");
    const { token, startedAt } = query.has("forceStop")
      ? await stop(pathOf({ bucket, prefix }))
      : await start(parseOrder(bucket, prefix, parseJsonObject(await body()), context), query.has("forceStart"));
    return json({ clientToken: token, startTime: timestamp(startedAt) });
  }

  return [adminRoute({ method: "POST", path: "/heal/*", action: "admin:Heal", handle })];
}
