/**
 * What a target lacks of a version. It follows from the version's record alone: a write commits its marks with it, and
 * a change to tags or a lock commits its date. So no crash can lose the fact that there is work to do.
 */
import type { VersionRecord } from "../../drive/record.ts";
import type { Mark, ReplicationState } from "../../set/objects.ts";
import type { Route } from "./routes.ts";
import type { Policy } from "./settings.ts";

export type Status = Mark["status"] | "REPLICA";

/** `check`: the content if the target turns out not to have it, else the changes. */
export type Need = "content" | "changes" | "check";

export type Subject = Pick<VersionRecord, "tags" | "encryption"> & { key: string };
export type Stored = Subject &
  Pick<VersionRecord, "modifiedAt" | "amended" | "replication"> & { isDeleteMarker?: boolean };

export function storedOf(key: string, record: VersionRecord): Stored {
  const { tags, encryption, modifiedAt, amended, replication } = record;
  return { key, tags, encryption, modifiedAt, amended, replication, isDeleteMarker: record.kind === "deleteMarker" };
}

/** Of the rules that match, the one with the highest priority decides. */
export function policyFor({ policies }: Route, { key, tags, encryption }: Subject): Policy | undefined {
  return policies.find(
    (policy) =>
      key.startsWith(policy.prefix ?? "") &&
      (policy.kms !== false || encryption?.kind !== "SSE-KMS") &&
      (policy.tags ?? []).every(([name, value]) => tags?.some((tag) => tag[0] === name && tag[1] === value)),
  );
}

export function pendingFor(routes: readonly Route[]): ReplicationState | undefined {
  if (routes.length === 0) return undefined;
  return { marks: Object.fromEntries(routes.map(({ id }) => [id, { status: "PENDING" }])) };
}

export function markOf({ id }: Pick<Route, "id">, { replication }: Pick<Stored, "replication">): Mark | undefined {
  return replication?.marks?.[id];
}

export function isInResync(route: Route, version: Stored): boolean {
  const { resync, takesReplicas } = route;
  if (!resync || version.modifiedAt > resync.before || markOf(route, version)?.resync === resync.id) return false;
  return takesReplicas || !version.replication?.isReplica;
}

export function needOf(route: Route, version: Stored): Need | undefined {
  const policy = policyFor(route, version);
  if (!policy || (version.isDeleteMarker && !policy.markers)) return undefined;
  const mark = markOf(route, version);
  const hasChanged = (version.amended?.here ?? "") !== (mark?.sent ?? "");
  if (version.replication?.isReplica) {
    if (isInResync(route, version)) return "check";
    return hasChanged && policy.replicaChanges && route.takesReplicas ? "changes" : undefined;
  }
  if (mark ? mark.sent === undefined : policy.existing) return "content";
  if (isInResync(route, version)) return "check";
  return mark && hasChanged ? "changes" : undefined;
}

/** Whether some target still needs it, so that lifecycle rules must leave it alone. */
export function isAwaited(routes: readonly Route[], version: Stored): boolean {
  return routes.some((route) => needOf(route, version));
}

/** The worst over its targets. */
export function statusOf(routes: readonly Route[], version: Stored): Status | undefined {
  const { isReplica, marks = {} } = version.replication ?? {};
  if (isReplica) return "REPLICA";
  const waiting = routes.filter((route) => needOf(route, version));
  if (waiting.some(({ id }) => marks[id]?.status === "FAILED")) return "FAILED";
  if (waiting.length > 0) return "PENDING";
  return Object.values(marks).some(({ sent }) => sent !== undefined) ? "COMPLETED" : undefined;
}
