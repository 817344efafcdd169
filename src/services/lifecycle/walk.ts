/**
 * One walk over what a bucket's rules name in one set. It reads a page at a time, and between pages remembers a few
 * facts about one key, however many versions that has.
 */
import { compareKeys, justAfter, pastPrefix } from "../../common/key-order.ts";
import { type Position, positionAfter, Space, startOf } from "../../drive/slot.ts";
import { protectionOf } from "../../set/conditions.ts";
import type { ErasureSet, Version } from "../../set/erasure-set.ts";
import { isVersion, listRange } from "../../set/listing.ts";
import { listVersions } from "../../set/version-listing.ts";
import type { Bookmark, Candidate, RuledBucket, Task } from "./protocol.ts";
import { dueOf, type Rule } from "./rules.ts";
import { hasTransitions, tierDueFor } from "./transitions.ts";

const PAGE_SLOTS = 500;

/** A prefix, and the rules that may apply under it. */
interface Stretch {
  space: Space;
  prefix: string;
  rules: Rule[];
}

/** What the newer versions of a key mean for the next. */
interface History {
  latest: Version;
  /** When the version just before was written. */
  supersededAt: number;
  /** How many stay, and the oldest of those. */
  staying: number;
  successor: string;
}

/** Takes the candidate if it is due, and says whether it expires. */
type Offer = (candidate: Candidate, isLocked?: boolean) => boolean;

export interface WalkPage {
  scanned: number;
  due: Candidate[];
}

/** No stretch lies inside another of its space, so nothing is read twice. */
function stretchesOf(rules: Rule[], space: Space): Stretch[] {
  const stretches: Stretch[] = [];
  const prefixOf = (rule: Rule): string => rule.filter.prefix ?? "";
  for (const rule of rules.filter(({ enabled }) => enabled).sort((a, b) => compareKeys(prefixOf(a), prefixOf(b)))) {
    const last = stretches.at(-1);
    if (last && prefixOf(rule).startsWith(last.prefix)) last.rules.push(rule);
    else stretches.push({ space, prefix: prefixOf(rule), rules: [rule] });
  }
  return stretches;
}

function candidateOf(role: Candidate["role"], { key, version, record }: Version): Candidate {
  const { born, modifiedAt: since, size, tags, transition } = record;
  return { role, key, version, born, since, size, tags, tier: transition?.tier };
}

export class Walk {
  readonly #stretches: Stretch[];
  #stretch: number;
  /** Undefined at the start of a stretch. */
  #from: Position | undefined;
  #history: History | undefined;

  constructor(
    private readonly set: ErasureSet,
    private readonly bucket: RuledBucket,
    private readonly dayMs: number,
    bookmark?: Bookmark,
    private readonly task: Task = "expiry",
  ) {
    const { rules } = bucket.lifecycle;
    const ofObjects = rules.filter((rule) => rule.expiration ?? rule.noncurrentExpiration);
    const ofUploads = rules.filter((rule) => rule.abortUploadDays);
    this.#stretches =
      task === "transition"
        ? stretchesOf(rules.filter(hasTransitions), Space.objects)
        : [...stretchesOf(ofUploads, Space.uploads), ...stretchesOf(ofObjects, Space.objects)];
    this.#stretch = bookmark?.stretch ?? 0;
    this.#from = startOf(bookmark?.key || undefined);
  }

  /** Undefined at the end. A walk that resumes here starts the key over, to learn its newer versions again. */
  get bookmark(): Bookmark | undefined {
    return this.#stretch < this.#stretches.length ? { stretch: this.#stretch, key: this.#from?.key ?? "" } : undefined;
  }

  /** After a failure, the next call reads the same page. */
  async nextPage(now: number): Promise<WalkPage> {
    const stretch = this.#stretches[this.#stretch];
    if (!stretch) return { scanned: 0, due: [] };
    const { space, prefix, rules } = stretch;
    const from = this.#from ?? startOf(prefix);
    const query = { bucket: this.bucket.id, space, from, to: startOf(pastPrefix(prefix)), limit: PAGE_SLOTS };
    const due: Candidate[] = [];
    const offer: Offer = (candidate, isLocked = false) => {
      const isMoving = this.task === "transition";
      const { lifecycle } = this.bucket;
      const end = dueOf(isMoving ? lifecycle.rules : rules, candidate, this.dayMs);
      const expires = !isLocked && end !== undefined && end.at <= now;
      // As on AWS, what is about to go is not moved first.
      if (isMoving ? !expires && tierDueFor({ ...lifecycle, rules }, candidate, now, this.dayMs) : expires)
        due.push(candidate);
      return expires;
    };

    if (space === Space.uploads) {
      const uploads = (await listRange(this.set, query)).filter(isVersion);
      for (const upload of uploads) offer(candidateOf("upload", upload));
      const last = uploads[PAGE_SLOTS - 1];
      this.#moveTo(last && positionAfter(last));
      return { scanned: 0, due };
    }

    const entries = await listVersions(this.set, query);
    for (const entry of entries) if (isVersion(entry)) this.#visit(entry, now, offer);
    const last = entries[PAGE_SLOTS - 1];
    if (!last) this.#leaveKey(offer);
    this.#moveTo(last && this.#positionPast(last.key, last.rank, rules));
    return { scanned: entries.length, due };
  }

  #moveTo(position: Position | undefined): void {
    this.#from = position;
    if (!position) this.#stretch++;
  }

  /** The older versions of a key are not read when no rule is about them. */
  #positionPast(key: string, rank: string, rules: Rule[]): Position {
    const action = this.task === "transition" ? "noncurrentTransitions" : "noncurrentExpiration";
    const mayBeDue = rules.some((rule) => rule[action] && key.startsWith(rule.filter.prefix ?? ""));
    return mayBeDue || this.#history?.staying === 1 ? { key, version: justAfter(rank) } : startOf(justAfter(key));
  }

  #visit(entry: Version, now: number, offer: Offer): void {
    const { key, version, record } = entry;
    const history = this.#history;
    if (history?.latest.key !== key) {
      this.#leaveKey(offer);
      this.#history = { latest: entry, supersededAt: record.modifiedAt, staying: 1, successor: version };
      if (record.kind === "value") offer(candidateOf("current", entry));
      return;
    }
    const { supersededAt: since, successor, staying } = history;
    history.supersededAt = record.modifiedAt;
    const candidate = { ...candidateOf("noncurrent", entry), since, successor, newerNoncurrent: staying - 1 };
    if (offer(candidate, protectionOf(record, now) !== undefined)) return;
    history.staying++;
    history.successor = version;
  }

  #leaveKey(offer: Offer): void {
    const history = this.#history;
    this.#history = undefined;
    if (history?.staying !== 1 || history.latest.record.kind !== "deleteMarker") return;
    offer(candidateOf("loneMarker", history.latest));
  }
}
