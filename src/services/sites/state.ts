/**
 * What sites know of an item: a bucket or an identity record. Promises:
 * - `merge` gives the same result in any order and however often, so sites that have heard the same agree.
 * - A change outranks everything that its site had heard of, whatever the clocks say.
 * - An edit never undoes a deletion. Only a new life does, which begins when the name is used again.
 */
import { digest } from "../../iam/directory/model.ts";

/** By field, such as one bucket setting or one attached policy. */
export type Values = Readonly<Record<string, string>>;

export interface Version {
  /** Milliseconds since 1970, or more. */
  stamp: number;
  /** Of the value. Absent when the field was removed. */
  hash?: string;
}

/** It holds no values, and so no secrets. */
export interface State {
  name: string;
  /** Tells this life from others of the same name. */
  identity: string;
  /** The stamp of its creation, and that of the life before it, or 0. */
  born: number;
  follows: number;
  isDeleted?: true;
  fields: Readonly<Record<string, Version>>;
}

/** As it travels between sites. `path` is the name of its system document. */
export interface Item {
  path: string;
  state: State;
  values: Values;
}

/** An item as its document has it now. */
export interface Sighting {
  name: string;
  identity: string;
  hashes: Values;
}

export function digestOf({ identity, born, isDeleted, fields }: State): string {
  const versions = Object.keys(fields)
    .sort()
    .map((field) => [field, fields[field]?.stamp, fields[field]?.hash]);
  return digest(JSON.stringify([identity, born, isDeleted, versions])).slice(0, 22);
}

export function isSameLife(one: State, other: State): boolean {
  return one.born === other.born && one.identity === other.identity;
}

function isLater(one: Version, other: Version | undefined): boolean {
  if (one.stamp !== other?.stamp) return one.stamp > (other?.stamp ?? -1);
  return other.hash !== undefined && (one.hash === undefined || one.hash > other.hash);
}

export function merge(ours: State | undefined, theirs: State): State {
  if (!ours) return theirs;
  if (ours.born !== theirs.born) return ours.born > theirs.born ? ours : theirs;
  if (ours.identity !== theirs.identity) return ours.identity > theirs.identity ? ours : theirs;
  if (ours.isDeleted || theirs.isDeleted) return ours.isDeleted ? ours : theirs;
  const later = Object.entries(theirs.fields).filter(([field, version]) => isLater(version, ours.fields[field]));
  return { ...ours, fields: { ...ours.fields, ...Object.fromEntries(later) } };
}

function differingFields({ fields }: State, { hashes }: Sighting): string[] {
  return Object.keys({ ...fields, ...hashes }).filter((field) => fields[field]?.hash !== hashes[field]);
}

/** Whether the document is as the state says. */
export function describes(state: State, seen: Sighting | undefined): boolean {
  if (state.isDeleted) return seen === undefined;
  return seen?.identity === state.identity && differingFields(state, seen).length === 0;
}

/** Stamps whatever has changed in the document since `known`. */
export function withChanges(known: State | undefined, seen: Sighting | undefined, now: number): State | undefined {
  if (!seen) return known && { ...known, isDeleted: true, fields: {} };
  const { name, identity, hashes } = seen;
  const follows = known?.born ?? 0;
  const goesOn = known && !known.isDeleted && known.identity === identity;
  const life: State = goesOn ? known : { name, identity, born: Math.max(now, follows + 1), follows, fields: {} };
  const changes = differingFields(life, seen).map((field) => {
    const stamp = Math.max(now, (life.fields[field]?.stamp ?? 0) + 1);
    return [field, hashes[field] === undefined ? { stamp } : { stamp, hash: hashes[field] }];
  });
  return { ...life, fields: { ...life.fields, ...Object.fromEntries(changes) } };
}

/** After a crash: as much of `intent` as reached the document. That was another site's change, and keeps its stamps. */
export function withLanded(known: State | undefined, intent: State, seen: Sighting | undefined): State | undefined {
  if (describes(intent, seen)) return intent;
  if (intent.isDeleted || seen?.identity !== intent.identity) return known;
  if (!known || known.isDeleted || known.identity !== intent.identity) return intent;
  if (!isSameLife(known, intent)) return known;
  const landed = Object.entries(intent.fields).filter(([field, { hash }]) => hash === seen.hashes[field]);
  return { ...known, fields: { ...known.fields, ...Object.fromEntries(landed) } };
}
