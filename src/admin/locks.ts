/** Lists and clears the locks of a cluster. Clearing one is safe: the drives fence a holder that has lost its lease. */

import { within } from "../common/within.ts";
import { keyName, SYSTEM_BUCKET } from "../drive/slot.ts";
import { type ListedLock, type LockVoter, lockVoter } from "../lock/voter.ts";
import { notImplemented, S3Error } from "../s3/errors.ts";
import { checkBucketName } from "../s3/names.ts";
import type { OwnReply } from "../s3/own-routes.ts";
import { Placement } from "../set/placement.ts";
import { type AdminRequest, type AdminRoute, adminRoute } from "./api.ts";
import type { AdminContext } from "./context.ts";
import { invalidAdminArgument } from "./errors.ts";
import { answerOf, type NodeAnswer, problemsOf, repliesOf } from "./fleet.ts";
import { countParameter, nanoseconds, timestamp } from "./go-values.ts";
import { serverLabel } from "./metrics/service-metrics.ts";

/** Stands for the bucket of the deployment's own documents. */
const SYSTEM_NAME = ".bunker.sys";
const DEFAULT_COUNT = 10;
const MAX_LISTED = 2000;
const NAMES_PATIENCE_MS = 1000;

export interface LockEntry {
  time: string;
  /** In nanoseconds. */
  elapsed: number;
  resource: string;
  type: "READ" | "WRITE";
  serverlist: string[];
  owner: string;
  id: string;
  /** How many nodes must grant it, when all have as many of the set's drives. */
  quorum: number;
}

function splitPath(path: string): [bucket: string, key: string] {
  const slash = path.indexOf("/");
  if (slash <= 0) throw invalidAdminArgument("A lock is named by BUCKET/KEY.");
  return [path.slice(0, slash), path.slice(slash + 1)];
}

/** `own` is undefined on a single node. */
export function lockRoutes(context: AdminContext, own: LockVoter | undefined): AdminRoute[] {
  const { fleet, store, clock } = context;

  function askAll<Reply>(ask: (voter: LockVoter) => Promise<Reply>): Promise<NodeAnswer<Reply>[]> {
    if (!own) throw notImplemented("listing or clearing locks on a single node, where none outlives its request");
    const theirs = fleet.peers.map((peer) => answerOf(serverLabel(peer.name), ask(lockVoter(peer))));
    return Promise.all([answerOf(fleet.host, ask(own)), ...theirs]);
  }

  /** A bucket's own document may be what is locked, so its id has to do when the names do not come. */
  async function bucketNames(): Promise<Map<string, string>> {
    const buckets = await within(
      store.buckets.list().catch(() => []),
      NAMES_PATIENCE_MS,
      clock,
    );
    return new Map(
      [{ id: SYSTEM_BUCKET, name: SYSTEM_NAME }, ...(buckets ?? [])].map(({ id, name }) => [String(id), name]),
    );
  }

  async function list({ query, json }: AdminRequest): Promise<OwnReply> {
    const count = countParameter(query, "count") ?? DEFAULT_COUNT;
    const [answers, names] = await Promise.all([askAll((voter) => voter.list(MAX_LISTED)), bucketNames()]);
    const { deployment, pools } = context.map();
    const placement = new Placement(
      deployment,
      pools.map((sets) => sets.length),
    );
    const grants = answers.flatMap((answer): (ListedLock & { host: string })[] =>
      answer.ok ? answer.reply.filter(({ granted }) => granted).map((lock) => ({ ...lock, host: answer.host })) : [],
    );
    const entries = [...Map.groupBy(grants, ({ id }) => id).values()].map((votes): LockEntry => {
      const { id, name, mode, node, since } = votes.reduce((first, vote) => (vote.since < first.since ? vote : first));
      const [bucket, key] = splitPath(name);
      const voters = new Set(pools[0]?.[placement.setOf(0, key)]?.map(({ endpoint }) => endpoint.node)).size;
      return {
        time: timestamp(since),
        elapsed: nanoseconds(Math.max(0, clock.now() - since)),
        resource: `${names.get(bucket) ?? `#${bucket}`}/${key}`,
        type: mode === "write" ? "WRITE" : "READ",
        serverlist: votes.map(({ host }) => host),
        owner: serverLabel(node),
        id,
        quorum: mode === "write" ? Math.floor(voters / 2) + 1 : Math.ceil(voters / 2),
      };
    });
    const wanted = entries.filter(
      ({ serverlist, quorum }) => query.get("stale") === "true" || serverlist.length >= quorum,
    );
    return json(wanted.sort((a, b) => b.elapsed - a.elapsed).slice(0, count));
  }

  async function lockName(path: string): Promise<string> {
    const [name, key] = splitPath(path);
    if (name === SYSTEM_NAME) return keyName({ bucket: SYSTEM_BUCKET, key });
    const bucket = /^#\d+$/.test(name) ? Number(name.slice(1)) : (await store.buckets.get(checkBucketName(name))).id;
    return keyName({ bucket, key });
  }

  /** `paths` is MinIO's list. `path`, which may be repeated, also takes keys with commas. */
  async function clear({ query, required, json }: AdminRequest): Promise<OwnReply> {
    const paths = query.has("path") ? query.getAll("path") : required("paths").split(",");
    const names = await Promise.all(paths.map(lockName));
    const answers = await askAll((voter) => Promise.all(names.map((name) => voter.forceUnlock(name))));
    const unreached = problemsOf(answers);
    if (2 * unreached.length >= answers.length)
      throw new S3Error("ServiceUnavailable", `Too few nodes answered. ${unreached.join(" ")}`);
    return json({ cleared: paths.filter((_, at) => repliesOf(answers).some((holders) => holders[at])) });
  }

  return [
    adminRoute({ method: "GET", path: "/top/locks", action: "admin:TopLocksInfo", handle: list }),
    adminRoute({ method: "POST", path: "/force-unlock", action: "admin:ForceUnlock", handle: clear }),
  ];
}
