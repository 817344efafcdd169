/**
 * What one key may do: S3's versions as a list, newest first. Every operation happens at one instant, with one
 * exception. Where there are versions, a write that was answered 503 may turn up later at the place that its stamp
 * gives it, beneath versions that were acknowledged after it began.
 */
import { firstUnexplained, type Step } from "./history.ts";

export const MARKER = "marker";
export const NULL_ID = "";

export interface Version {
  id: string;
  /** An ETag, or `MARKER`. */
  value: string;
  tag?: string;
  legalHold?: boolean;
  isRetained?: boolean;
}

interface Entry extends Version {
  acknowledgedAt: number;
  /** A deleted version keeps its place, so that nothing can come back under its id. */
  isGone?: boolean;
}
type State = Entry[];

export interface When {
  label: string;
  startedAt: number;
  endedAt: number;
}

export interface Write extends Omit<Version, "id"> {
  /** The ETag that must be current, or null for no object. */
  expects?: string | null;
  /** Completing an upload again gives the object that it already made. */
  mayRepeat?: boolean;
}

export type Change = Pick<Version, "tag" | "legalHold">;

const latestOf = (state: State) => state.find(({ isGone }) => !isGone);
const find = (state: State, id: string | undefined) =>
  id === undefined ? latestOf(state) : state.find((entry) => entry.id === id && !entry.isGone);
const objectIn = (state: State) => (latestOf(state)?.value === MARKER ? undefined : latestOf(state)?.value);
const isLocked = (entry: Entry | undefined) => Boolean(entry?.legalHold || entry?.isRetained);
const changed = (state: State, entry: Entry | undefined, change: Partial<Entry>) =>
  state.map((other) => (other === entry ? { ...entry, ...change } : other));
const nameOf = (state: State) =>
  state
    .map(({ id, value, tag, legalHold, isGone }) => (isGone ? `-${id}` : `${id}=${value}/${tag}/${legalHold}`))
    .join();

function refusalOf(state: State, expects: Write["expects"]) {
  if (expects === undefined || expects === (objectIn(state) ?? null)) return undefined;
  return objectIn(state) === undefined ? "NoSuchKey" : "PreconditionFailed";
}

/** The state with the entry at that depth, unless it does not belong there. */
function inserted(state: State, entry: Entry, depth: number): State[] {
  const [above, below] = [state.slice(0, depth), state.slice(depth)];
  const { id, value } = entry;
  const isTwin = (other: Entry) => value !== MARKER && other.value === value && !other.isGone && other.id !== id;
  if (state.some(isTwin)) return [];
  if (id === NULL_ID) {
    if (above.some((other) => other.id === NULL_ID) || isLocked(find(state, NULL_ID))) return [];
    return [[...above, entry, ...below.filter((other) => other.id !== NULL_ID)]];
  }
  const isInOrder = above.every((other) => other.id < id) && below.every((other) => !other.id || other.id > id);
  return isInOrder ? [[...above, entry, ...below]] : [];
}

export class KeyModel {
  readonly steps: Step<State>[] = [];
  /** The ids under which each value has been seen. */
  readonly #ids = new Map<string, Set<string>>();
  readonly #acknowledgedIds = new Set<string>();
  readonly #listings: { when: When; seen: Version[] }[] = [];

  constructor(private readonly hasVersions: boolean) {}

  get knownIds() {
    return [...new Set([...this.#ids.values()].flatMap((ids) => [...ids]))];
  }

  /** A write of unknown outcome can take only an id that its value was seen under. */
  saw({ id, value }: Version) {
    this.#ids.getOrInsert(value, new Set()).add(id);
  }

  #holds(when: When, test: (state: State) => boolean) {
    this.steps.push({ ...when, isRead: true, apply: (state) => (test(state) ? [state] : []) });
  }

  /** With no id, of the latest version. Only the fields that `seen` has are compared. */
  read(when: When, id: string | undefined, seen: Version | undefined) {
    if (seen) this.saw(seen);
    const matches = (entry: Entry) => Object.keys(seen).every((field) => entry[field] === seen[field]);
    this.#holds(when, (state) => (find(state, id) ? seen !== undefined && matches(find(state, id)) : !seen));
  }

  /** A listing of objects, which shows neither ids nor markers. True stands for any object. */
  readCurrent(when: When, seen: string | true | undefined) {
    if (typeof seen === "string") this.#ids.getOrInsert(seen, new Set());
    this.#holds(when, (state) => (seen === true ? objectIn(state) !== undefined : objectIn(state) === seen));
  }

  /** A listing of versions is no snapshot: it reads each at some moment of its own. */
  readVersions(when: When, seen: Version[]) {
    this.#listings.push({ when, seen });
    for (const [at, version] of seen.entries()) {
      this.read(when, version.id, version);
      const newer = seen[at - 1];
      if (!newer) continue;
      const depthOf = (state: State, { id, value }: Version) =>
        state.findIndex((entry) => entry.id === id && entry.value === value);
      this.#holds(when, (state) => depthOf(state, version) < 0 || depthOf(state, newer) < depthOf(state, version));
    }
  }

  wrote(when: When, write: Write, id: string) {
    const { expects, mayRepeat, ...fields } = write;
    const entry = { ...fields, id, acknowledgedAt: when.endedAt };
    this.saw(entry);
    this.#acknowledgedIds.add(id);
    const apply = (state: State) => [
      ...(mayRepeat && find(state, id)?.value === entry.value ? [state] : []),
      ...(refusalOf(state, expects) ? [] : inserted(state, entry, 0)),
    ];
    this.steps.push({ ...when, apply });
  }

  refused(when: When, { expects }: Pick<Write, "expects">, code: string, id = NULL_ID) {
    const isRight = (state: State) =>
      code === "AccessDenied" ? isLocked(find(state, id)) : refusalOf(state, expects) === code;
    this.#holds(when, isRight);
  }

  /** How deep a write of unknown outcome can lie. */
  #depths(state: State, { startedAt }: When) {
    const older = state.findIndex(({ acknowledgedAt, isGone }) => acknowledgedAt < startedAt && !isGone);
    return Array.from({ length: 1 + (older < 0 ? state.length : older) }, (_, depth) => depth);
  }

  /** `modes` are the states of versioning that it may have met. A marker stands for a delete without an id. */
  mayHaveWritten(when: When, write: Write, modes: Set<string | undefined>) {
    const { expects, mayRepeat, ...fields } = write;
    const isDelete = write.value === MARKER;
    const isUnseen = () => !isDelete && !this.#ids.has(write.value);
    const apply = (state: State) => {
      // Whatever got an id and stayed is in the last listing, and what went was deleted by its id.
      const ids = [...(this.#ids.get(write.value) ?? [])].filter(
        (id) => id !== NULL_ID && modes.has("Enabled") && !(isDelete && this.#acknowledgedIds.has(id)),
      );
      if (modes.has("Suspended") || (modes.has(undefined) && !isDelete)) ids.push(NULL_ID);
      if (!this.hasVersions && refusalOf(state, expects)) return [];
      const value = isUnseen() ? "unseen" : write.value;
      const entry = { ...fields, value, tag: isUnseen() ? undefined : write.tag, acknowledgedAt: Infinity };
      const states = ids.flatMap((id) =>
        this.#depths(state, when).flatMap((depth) => inserted(state, { ...entry, id }, depth)),
      );
      return isDelete && modes.has(undefined) ? [...states, ...this.#without(state, NULL_ID)] : states;
    };
    const { hasVersions } = this;
    this.steps.push({
      ...when,
      endedAt: Infinity,
      apply,
      get shape() {
        if (hasVersions && modes.has("Enabled") && !isUnseen()) return undefined;
        return `${isUnseen() ? "unseen" : write.value} ${[...modes]} ${write.isRetained} ${hasVersions || expects}`;
      },
    });
  }

  #without(state: State, id: string) {
    return isLocked(find(state, id)) ? [] : [changed(state, find(state, id), { isGone: true })];
  }

  /** An `endedAt` of Infinity stands for an unknown outcome, here and in `amended`. */
  removed(when: When, id: string, expects?: string) {
    const apply = (state: State) => (refusalOf(state, expects) ? [] : this.#without(state, id));
    this.steps.push({ ...when, apply, shape: `remove ${id} ${expects}` });
  }

  amended(when: When, id: string | undefined, change: Change, seen?: Version) {
    if (seen) this.saw(seen);
    const targetsIn = (state: State) =>
      id === undefined && !seen ? this.#depths(state, when).map((depth) => state[depth]) : [find(state, id)];
    const fits = (entry: Entry | undefined) =>
      entry &&
      !entry.isGone &&
      entry.value !== MARKER &&
      (!seen || (entry.id === seen.id && entry.value === seen.value));
    const apply = (state: State) =>
      targetsIn(state)
        .filter(fits)
        .map((entry) => changed(state, entry, change));
    this.steps.push({ ...when, apply });
  }

  /** Undefined if the history is possible. Call it when the last listing of versions has been made. */
  findFault() {
    for (const { when, seen } of this.#listings.splice(0)) {
      for (const id of new Set([NULL_ID, ...this.knownIds])) {
        if (!seen.some((version) => version.id === id))
          this.read({ ...when, label: `${when.label} lacks ${id}` }, id, undefined);
      }
    }
    const stuck = firstUnexplained(this.steps, [], nameOf);
    return stuck && `nothing explains "${stuck.step.label}", for example not [${nameOf(stuck.state)}]`;
  }
}
