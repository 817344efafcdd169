/**
 * Removes what a walk found due. Nothing goes on the walk's word alone: each candidate is held against the rules that
 * its bucket has now, and the set checks under the key's lock that it is unchanged and not locked.
 */

import { errorCode } from "../../common/errors.ts";
import { mapLimited } from "../../common/lists.ts";
import type { Sighting } from "../../set/objects.ts";
import type { SetAddress } from "../../set/topology.ts";
import { reportFailure, type ServiceContext } from "../context.ts";
import type { Announcer } from "../events/events.ts";
import type { Cause } from "../events/record.ts";
import { type Stored, storedOf } from "../replication/needs.ts";
import type { Replication } from "../replication/replication.ts";
import type { Candidate, ExpiryRequest, LifecycleHost, Outcome, SetProgress } from "./protocol.ts";
import { dueOf, LIFECYCLE, type Rule } from "./rules.ts";

/** Enough for the drives to share their syncs, and few enough to leave room for clients. */
const KEYS_AT_ONCE = 32;
const SPARING = ["PreconditionFailed", "AccessDenied", "NoSuchUpload", "NoSuchBucket"];
/** AWS's principal for the rules, and MinIO's user agent. */
const LIFECYCLE_CAUSE: Cause = {
  principal: "s3.amazonaws.com",
  userAgent: "Internal: [ILM-Expiry]",
  address: "",
  requestId: "",
  hostId: "",
};

type HostContext = ServiceContext & { events?: Announcer; replication?: Pick<Replication, "isAwaited"> };

/** What any walk needs: the buckets that have a rule of its kind, and a folder of documents to keep its place in. */
export function walkHost(
  { store: { buckets, documents } }: ServiceContext,
  folder: string,
  concerns: (rule: Rule) => boolean,
): Omit<LifecycleHost, "expire"> {
  const documentOf = ({ pool, set }: SetAddress): string => `${folder}/${pool}/${set}`;
  return {
    buckets: async () =>
      (await buckets.list()).flatMap(({ name, id, settings }) => {
        const lifecycle = LIFECYCLE.of(settings);
        return lifecycle?.rules.some((rule) => rule.enabled && concerns(rule)) ? [{ name, id, lifecycle }] : [];
      }),
    loadProgress: async (address) => (await documents.read<SetProgress>(documentOf(address)))?.value,
    saveProgress: (request) => documents.write(documentOf(request), request.progress),
  };
}

export function lifecycleHost(context: HostContext, dayMs: number | undefined): LifecycleHost {
  return {
    ...walkHost(context, "lifecycle", () => true),
    expire(request: ExpiryRequest): Promise<Outcome[]> {
      const expiring = expireAll(context, request, dayMs);
      return context.events?.stayOpenFor(expiring) ?? expiring;
    },
  };
}

async function expireAll(context: HostContext, request: ExpiryRequest, dayMs?: number): Promise<Outcome[]> {
  const outcomes = request.candidates.map((): Outcome => "failed");
  const byKey = Map.groupBy(request.candidates.entries(), ([, { key }]) => key);
  await mapLimited([...byKey.values()], KEYS_AT_ONCE, async (ofKey) => {
    for (const [at, candidate] of ofKey) {
      if (context.stopping.aborted) return;
      try {
        outcomes[at] = await expire(context, request.bucket, candidate, dayMs);
      } catch (error) {
        // The key's other versions would fail in the same way.
        if (!SPARING.includes(errorCode(error) ?? "")) return reportFailure(context, "lifecycle", error);
        outcomes[at] = "spared";
      }
    }
  });
  return outcomes;
}

async function expire(
  { store, clock, events, replication }: HostContext,
  { name, id }: ExpiryRequest["bucket"],
  candidate: Candidate,
  dayMs?: number,
): Promise<Outcome> {
  const bucket = await store.buckets.get(name);
  const due = bucket.id === id ? dueOf(LIFECYCLE.of(bucket.settings)?.rules ?? [], candidate, dayMs) : undefined;
  if (!due || due.at > clock.now()) return "spared";
  const { role, key, version, born, tags } = candidate;
  const load = async (): Promise<Stored | undefined> => {
    const found = await store.versions.open(id, key, version, false);
    return found && storedOf(key, found.record);
  };
  // A current version is only hidden, and can still be sent.
  if (role !== "upload" && role !== "current" && (await replication?.isAwaited(bucket, load))) return "spared";
  if (role === "upload") await store.abortUpload(name, key, version);
  else {
    const sighting = { version, born, tags, standing: standingOf(candidate, due.rule) };
    // Without a version, the bucket's versioning as it is now decides between a removal and a delete marker.
    const deleted = await store.deleteIn(bucket, { key, version: role === "current" ? undefined : version, sighting });
    if (events?.isHeard(bucket.settings)) {
      const isHidden = role === "current" && deleted.isDeleteMarker;
      const event = isHidden ? "s3:LifecycleExpiration:DeleteMarkerCreated" : "s3:LifecycleExpiration:Delete";
      await events.announce(
        { event, bucket: name, object: { key, ...deleted }, cause: LIFECYCLE_CAUSE },
        bucket.settings,
      );
    }
  }
  return "removed";
}

function standingOf({ role, successor }: Candidate, rule: Rule): Sighting["standing"] {
  if (successor !== undefined) return { successor, newerVersions: 1 + (rule.noncurrentExpiration?.keep ?? 0) };
  return role === "current" ? "latest" : "alone";
}
