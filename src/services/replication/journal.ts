/**
 * Deletes that targets must hear of. A version that has gone has no record to mark, so an entry is stored before the
 * delete. It counts only once the version is seen to be gone.
 */
import type { VersionRecord } from "../../drive/record.ts";
import { microsecondsOf, randomIssuer, StampSource } from "../../drive/stamps.ts";
import { rankOf, stampOf } from "../../drive/version-ids.ts";
import type { Version } from "../../set/erasure-set.ts";
import type { Mark } from "../../set/objects.ts";
import type { ServiceContext } from "../context.ts";
import type { Item, LaneName } from "./protocol.ts";

const PREFIX = "replication/deletes/";

export interface Entry {
  bucketId: number;
  /** The version's slot, the id that clients know it by, and its stamp. */
  slot: string;
  version: string;
  stamp: string;
  /** Of the write that put it here. Another one means that it was deleted, and has been sent here again. */
  born: string;
  mark?: Mark;
  /** Once it has been changed. A target that has not heard of that yet would refuse the delete. */
  lock?: Pick<VersionRecord, "retention" | "legalHold" | "amended">;
  /** The delete had to. */
  bypassesGovernance?: boolean;
}

export function entryOf(bucketId: number, found: Version, mark: Mark | undefined, now: number): Entry {
  const { alias, born, retention, legalHold, amended = {} } = found.record;
  const dates = { retention: amended.retention, legalHold: amended.legalHold };
  return {
    bucketId,
    slot: found.version,
    version: alias ?? found.version,
    stamp: stampOf(rankOf(found)),
    born,
    mark,
    lock: dates.retention || dates.legalHold ? { retention, legalHold, amended: dates } : undefined,
    bypassesGovernance: (retention?.mode === "GOVERNANCE" && retention.until > now) || undefined,
  };
}

function prefixOf({ bucket, route }: LaneName): string {
  return `${PREFIX}${bucket}/${route}/`;
}

/** An entry is named by a stamp, a slash and its key. */
function itemOf(deletion: string): Item {
  return {
    key: deletion.slice(deletion.indexOf("/") + 1),
    version: "",
    deletion,
    size: 0,
    since: Math.floor(microsecondsOf(deletion) / 1000),
  };
}

export class Journal {
  readonly #stamps: StampSource;

  constructor(private readonly context: Pick<ServiceContext, "store" | "clock">) {
    this.#stamps = new StampSource(context.clock, randomIssuer());
  }

  newItem(key: string): Item {
    return itemOf(`${this.#stamps.next()}/${key}`);
  }

  write(lane: LaneName, { deletion }: Item, entry: Entry): Promise<void> {
    return this.context.store.documents.write(prefixOf(lane) + deletion, entry);
  }

  async read(lane: LaneName, { deletion }: Item): Promise<Entry | undefined> {
    return (await this.context.store.documents.read<Entry>(prefixOf(lane) + deletion))?.value;
  }

  remove(lane: LaneName, { deletion }: Item): Promise<void> {
    return this.context.store.documents.remove(prefixOf(lane) + deletion);
  }

  /** Oldest first, a page at a time. */
  async *items(lane: LaneName): AsyncGenerator<Item[]> {
    for await (const names of this.context.store.documents.pages(prefixOf(lane))) yield names.map(itemOf);
  }

  /** Those that have entries. */
  async lanes(): Promise<LaneName[]> {
    const { documents } = this.context.store;
    const lanes: LaneName[] = [];
    for (const bucket of await documents.folders(PREFIX)) {
      for (const route of await documents.folders(`${PREFIX}${bucket}/`)) lanes.push({ bucket, route });
    }
    return lanes;
  }
}
