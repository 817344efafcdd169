/** Finding a version by something other than the name of its slot. */
import { justAfter } from "../common/key-order.ts";
import { NULL_VERSION, objectSlot, type Position, positionAfter, Space, startOf } from "../drive/slot.ts";
import { isAlias, rankOf, stampOf, versionIdOf } from "../drive/version-ids.ts";
import type { Version } from "../set/erasure-set.ts";
import { latestOf } from "../set/latest.ts";
import { isVersion } from "../set/listing.ts";
import type { Mark } from "../set/objects.ts";
import type { Dispatcher } from "./dispatcher.ts";
import type { OriginName } from "./object-store.ts";
import { type Objects, type OpenVersion, unlessMissing } from "./objects.ts";

const PAGE_SLOTS = 500;

export class Versions {
  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly objects: Objects,
  ) {}

  /** The null version, then the others from the newest. */
  async *#of(bucket: number, key: string): AsyncGenerator<Version> {
    const { dispatcher } = this;
    const slot = objectSlot(bucket, key);
    const address = dispatcher.addressOf(await dispatcher.locate(slot));
    const range = { bucket, space: Space.objects, to: startOf(justAfter(key)), limit: PAGE_SLOTS };
    for (let from: Position | undefined = startOf(key); from; ) {
      const page = await dispatcher.owner(slot).list({ ...address, query: { ...range, from } });
      yield* page.filter(isVersion);
      const last = page[PAGE_SLOTS - 1];
      from = last && positionAfter(last);
    }
  }

  /** The slot of the version that clients know by this id. For an alias that nothing has, it is one that stays empty. */
  async slotOf(bucket: number, key: string, version: string): Promise<string> {
    if (!isAlias(version)) return version;
    for await (const found of this.#of(bucket, key)) if (found.record.alias === version) return found.version;
    return version;
  }

  /** The newest of the key's versions that count. */
  async newest(bucket: number, key: string, counts: (version: Version) => boolean): Promise<Version | undefined> {
    const latest = await this.open(bucket, key, undefined, false);
    if (!latest || counts(latest)) return latest;
    const candidates: Version[] = [];
    for await (const found of this.#of(bucket, key)) {
      if (!counts(found)) continue;
      candidates.push(found);
      if (found.version !== NULL_VERSION) break;
    }
    return latestOf(candidates);
  }

  /** Without `version`, the latest. */
  async open(
    bucket: number,
    key: string,
    version: string | undefined,
    withContent: boolean,
  ): Promise<OpenVersion | undefined> {
    const slot = objectSlot(bucket, key, version && (await this.slotOf(bucket, key, version)));
    return this.objects.openVersion({ slot, latest: version === undefined }, withContent);
  }

  /** False when the version has gone. */
  async mark(bucket: number, version: Version, marks: Record<string, Mark>): Promise<boolean> {
    const target = { slot: objectSlot(bucket, version.key, version.version) };
    return (await this.objects.amend(target, { marks, rank: rankOf(version) }).catch(unlessMissing)) !== undefined;
  }

  async byOrigin(bucket: number, key: string, { stamp, version }: OriginName): Promise<OriginName | undefined> {
    const aliased = isAlias(version) ? await this.open(bucket, key, version, false) : undefined;
    if (aliased) return { stamp: stampOf(aliased.version), version: aliased.version };
    const rank = versionIdOf(stamp);
    const found = (await this.open(bucket, key, rank, false)) ?? (await this.open(bucket, key, NULL_VERSION, false));
    return found && rankOf(found) === rank ? { stamp, version: found.version } : undefined;
  }
}
