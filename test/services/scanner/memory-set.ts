/** A real erasure set over drives that keep their rows in memory, beside a model of the same bucket. */
import { systemClock } from "../../../src/common/clock.ts";
import { ChangeLog } from "../../../src/drive/change-log.ts";
import { RowFlag } from "../../../src/drive/drive.ts";
import { packRecord, tombstone } from "../../../src/drive/record.ts";
import { comparePositions, objectSlot, partSlot, type Slot, uploadSlot } from "../../../src/drive/slot.ts";
import { ErasureSet } from "../../../src/set/erasure-set.ts";
import { Member } from "../../../src/set/member.ts";
import { Model } from "./model.ts";

export const BUCKET = 7;

export class MemorySet {
  readonly model = new Model();
  readonly set: ErasureSet;
  readonly logs: ChangeLog[];
  /** By all drives together. */
  rowsRead = 0;
  readonly #rows = new Map<string, { slot: Slot; stamp: string; record: Uint8Array }[]>();
  #writes = 0;

  constructor(driveCount = 1, clock = systemClock) {
    this.logs = Array.from({ length: driveCount }, () => new ChangeLog(crypto.randomUUID()));
    const members = this.logs.map((_, index) => {
      const drive = {
        scan: async (request) => this.#scan(request),
        scanSettled: async () => undefined,
        changes: async (since) => this.logs[index].since(since),
        buckets: async () => ({ stored: this.#storedBuckets(), sealed: [] }),
      };
      return Object.assign(new Member(index, drive, clock), { online: true });
    });
    this.set = new ErasureSet(members, { clock, owner: {} });
  }

  reopen(...drives: number[]) {
    for (const drive of drives) this.logs[drive] = new ChangeLog(crypto.randomUUID());
  }

  #storedBuckets() {
    return [...new Set([...this.#rows.values()].flatMap(([row]) => row?.slot.bucket ?? []))];
  }

  #space({ bucket, space }) {
    const name = `${bucket}/${space}`;
    return this.#rows.get(name) ?? this.#rows.set(name, []).get(name);
  }

  #indexOf(rows, position) {
    let [low, high] = [0, rows.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (comparePositions(rows[middle].slot, position) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #scan(request) {
    const all = this.#space(request);
    const first = this.#indexOf(all, request.from);
    const past = request.to ? this.#indexOf(all, request.to) : all.length;
    const page = all.slice(first, Math.min(past, first + request.limit));
    this.rowsRead += page.length;
    const rows = page.map(({ slot, stamp, record }) => [slot.key, slot.version, stamp, RowFlag.confirmed, record]);
    return { rows, more: first + page.length < past, sure: true };
  }

  /** Without `fields`, the slot is emptied. */
  write(slot: Slot, fields?: object) {
    const rows = this.#space(slot);
    const at = this.#indexOf(rows, slot);
    const stamp = (++this.#writes).toString(16).padStart(24, "0");
    const record = fields && packRecord(slot, stamp, { ...tombstone(stamp, 0), kind: "value", ...fields });
    const exists = rows[at] !== undefined && comparePositions(rows[at].slot, slot) === 0;
    rows.splice(at, exists ? 1 : 0, ...(record ? [{ slot, stamp, record }] : []));
    for (const member of this.set.members) if (member.online) this.logs[member.index].note(slot);
  }

  put(key: string, size = 1) {
    this.remove(key);
    this.model.put(key, size);
    this.write(objectSlot(BUCKET, key), { size });
  }

  /** Without a size it is a delete marker. Ids are in no order, so only `born` tells the latest. */
  addVersion(key: string, size?: number) {
    const id = Bun.hash(String(this.#writes)).toString(16);
    this.model.objects.set(key, [...(this.model.objects.get(key) ?? []), { id, size }]);
    this.write({ ...objectSlot(BUCKET, key), version: id }, size === undefined ? { kind: "deleteMarker" } : { size });
  }

  addUpload(key: string, parts: number[]) {
    const upload = uploadSlot(BUCKET, key, Bun.hash(String(this.#writes)).toString(16).padStart(40, "0"));
    this.model.setUpload(key, upload.version, parts);
    this.write(upload, {});
    for (const [at, size] of parts.entries()) this.write(partSlot(upload, at + 1), { size });
  }

  /** The parts of its uploads stay, as they do on a drive that missed the abort. */
  remove(key: string) {
    for (const { id } of this.model.objects.get(key) ?? []) this.write({ ...objectSlot(BUCKET, key), version: id });
    for (const id of this.model.uploads.get(key)?.keys() ?? []) this.write(uploadSlot(BUCKET, key, id));
    this.model.objects.delete(key);
    this.model.uploads.delete(key);
  }

  removeAll(prefix: string) {
    for (const key of this.model.keys(prefix)) this.remove(key);
  }

  fill(count: number, keyOf: (index: number) => string, size = 1) {
    for (let index = 0; index < count; index++) this.put(keyOf(index), size);
  }
}
