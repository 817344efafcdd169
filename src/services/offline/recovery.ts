/**
 * Writes out every object that some drives can still make. Promises:
 * - The drives are only read, and memory does not grow with the number or size of the objects.
 * - An object is called recovered only if it is verified and the drives prove that it is current.
 * - Only the latest version of a key is put at the key's own path, and only what was decrypted counts as content.
 * - Whatever falls short of that is in the manifest with its reason.
 */

import { setImmediate } from "node:timers/promises";
import { type Slot, Space, SYSTEM_BUCKET } from "../../drive/slot.ts";
import type { KmsKey } from "../../iam/kms.ts";
import type { BucketSettings } from "../../store/object-store.ts";
import { BucketNames, standInName } from "./bucket-names.ts";
import type { Write } from "./choice.ts";
import { ContentReader, Unrecoverable } from "./content.ts";
import type { Deployment, OfflineSet } from "./deployment.ts";
import { History, type RankedVersion } from "./history.ts";
import { type Metadata, metadataOf, type RemoteMetadata } from "./metadata.ts";
import { MissingKey, openObjectKey } from "./object-keys.ts";
import type { OutputFolder } from "./output-folder.ts";
import { countPlaces, Survey } from "./survey.ts";
import { TierPlaces } from "./tier-places.ts";
import { findUnindexed, type Unindexed } from "./unindexed.ts";

const UNINDEXED_FOLDER = "_unindexed";
const VERSIONS_FOLDER = "_versions";
/** Timers, and with them the collection of garbage, need the event loop to turn. */
const STEPS_PER_TURN = 64;

export type Status = "recovered" | "uncertain" | "older" | "unindexed" | "encrypted" | "tiered" | "lost";

export interface ObjectEntry extends Partial<Metadata> {
  type: "object";
  bucket: string;
  key: string;
  version?: string;
  /** Absent when it is unindexed. */
  isLatest?: boolean;
  status: Status;
  /** From the output folder. Absent when it is encrypted, in a tier or lost. */
  file?: string;
  reason?: string;
}

export interface Summary extends Record<Status, number> {
  type: "summary";
  /** Of the files written. */
  bytes: number;
  problems: number;
  /** Every object is recovered, and none can have been overlooked. */
  complete: boolean;
}

/** A line of the manifest. */
export type Entry =
  | ObjectEntry
  | { type: "deleteMarker"; bucket: string; key: string; version?: string; isLatest: boolean; modifiedAt: string }
  | { type: "bucket"; bucket: string; file: string; settings?: BucketSettings }
  /** Harmless, unless an object or a problem says otherwise. */
  | { type: "drive"; drive: string; note: string }
  | { type: "problem"; problem: string };

type Outcome = Omit<ObjectEntry, "type" | "bucket" | "key" | "version">;

function reasonOf(error: unknown): string {
  if (error instanceof Unrecoverable || error instanceof MissingKey) return error.message;
  throw error;
}

function describeBlindness({ name, driveCount, drives }: OfflineSet): string {
  const given = countPlaces(drives.flatMap((drive) => (drive.place ? drive.sources : [])));
  if (drives.length === 0) return `No drive of ${name} was given, so its objects are neither recovered nor listed.`;
  const counts = driveCount === undefined ? "" : ` (${given} of ${driveCount} were found)`;
  return `Too few indexes of ${name} are whole${counts}, so it may have had objects that are not listed.`;
}

export class Recovery {
  readonly summary: Summary = {
    type: "summary",
    recovered: 0,
    uncertain: 0,
    older: 0,
    unindexed: 0,
    encrypted: 0,
    tiered: 0,
    lost: 0,
    bytes: 0,
    problems: 0,
    complete: false,
  };
  readonly #reader = new ContentReader();
  readonly #names: BucketNames;
  readonly #tiers: TierPlaces;
  readonly #nameless = new Set<number>();
  #steps = 0;

  /** `onEntry` hears of each line of the manifest but the summary. */
  constructor(
    private readonly deployment: Deployment,
    private readonly output: OutputFolder,
    private readonly onEntry: (entry: Entry) => void,
    private readonly kmsKeys: readonly KmsKey[] = [],
  ) {
    this.#names = new BucketNames(deployment, this.#reader);
    this.#tiers = new TierPlaces(deployment, this.#reader);
  }

  async run(): Promise<Summary> {
    const { deployment, output, summary } = this;
    for (const [drive, note] of deployment.notes) this.#note({ type: "drive", drive, note });
    for (const [bucket, settings] of this.#names.all) {
      this.#note({ type: "bucket", bucket, file: output.saveFolder([bucket], ""), settings });
    }

    const survey = new Survey(deployment);
    const history = new History({
      isVersioned: (bucket) => this.#names.isVersioned(bucket),
      isBlind: (slot) => deployment.setsOf(slot).some((set) => survey.isBlind(set)),
    });
    for (const sighting of survey) {
      const { slot } = sighting;
      const isObject = slot.bucket !== SYSTEM_BUCKET && slot.space === Space.objects;
      for (const version of isObject ? history.add(sighting) : history.endKey()) await this.#take(version);
      await this.#step();
    }
    for (const version of history.endKey()) await this.#take(version);
    for (const { drive, name } of survey.damaged) {
      this.#note({ type: "drive", drive: drive.path, note: `Some records in its ${name} are damaged.` });
    }
    for (const set of survey.blindSets) this.#note({ type: "problem", problem: describeBlindness(set) });
    for (const found of findUnindexed(deployment, [...survey.blindSets], this.#names)) {
      if (found) this.#conclude(found.slot, await this.#salvage(found));
      await this.#step();
    }

    const { uncertain, older, unindexed, encrypted, tiered, lost, problems } = summary;
    summary.complete = uncertain + older + unindexed + encrypted + tiered + lost + problems === 0;
    await output.finish(summary);
    return summary;
  }

  async #step(): Promise<void> {
    if (++this.#steps % STEPS_PER_TURN === 0) await setImmediate();
  }

  #note(entry: Entry): void {
    if (entry.type === "problem") this.summary.problems++;
    this.output.note(entry);
    this.onEntry(entry);
  }

  #bucketOf({ bucket: id }: Slot): string {
    const name = this.#names.nameOf(id);
    if (name !== undefined) return name;
    if (!this.#nameless.has(id)) {
      this.#nameless.add(id);
      this.#note({
        type: "problem",
        problem: `The name of a bucket is not on these drives. It is called ${standInName(id)}.`,
      });
    }
    return standInName(id);
  }

  #conclude(slot: Slot, outcome: Outcome, alias?: string): void {
    this.summary[outcome.status]++;
    if (outcome.file !== undefined) this.summary.bytes += outcome.size ?? 0;
    const version = slot.space === Space.objects && slot.version !== "" ? (alias ?? slot.version) : undefined;
    this.#note({ type: "object", bucket: this.#bucketOf(slot), key: slot.key, version, ...outcome });
  }

  async #take(ranked: RankedVersion): Promise<void> {
    const { slot, choice, isLatest } = ranked;
    const alias = (choice.marker ?? choice.values[0])?.record.alias;
    if (!choice.marker) return this.#conclude(slot, { isLatest, ...(await this.#recover(ranked)) }, alias);
    const { modifiedAt } = metadataOf(choice.marker.record);
    const [bucket, key, version] = [this.#bucketOf(slot), slot.key, alias ?? (slot.version || undefined)];
    this.#note({ type: "deleteMarker", bucket, key, version, isLatest, modifiedAt });
    if (!isLatest || !choice.doubt) return;
    const problem = `The delete marker of ${JSON.stringify(`${bucket}/${key}`)} may not be its latest version.`;
    this.#note({ type: "problem", problem: `${problem} ${choice.doubt}` });
  }

  async #recover(ranked: RankedVersion): Promise<Outcome> {
    const { choice } = ranked;
    const { values, doubt } = choice;
    const [current, ...earlier] = values;
    if (!current) return { status: "lost", reason: choice.unreadable };
    const { remote, ...metadata } = metadataOf(current.record);
    if (remote) return this.#inTier(remote, metadata, doubt);

    let cause: string;
    try {
      const file = await this.#save(ranked, current);
      return { status: doubt ? "uncertain" : "recovered", file, reason: doubt, ...metadataOf(current.record) };
    } catch (error) {
      if (error instanceof MissingKey)
        return { status: "encrypted", reason: error.message, ...metadataOf(current.record) };
      cause = [reasonOf(error), doubt].join(" ").trim();
    }
    const latest = metadataOf(current.record);
    for (const write of earlier.filter(({ record }) => !record.transition)) {
      const file = await this.#save(ranked, write).catch((error) => void reasonOf(error));
      const reason = `A later write, of ${latest.modifiedAt}, cannot be rebuilt. ${cause}`;
      if (file !== undefined) return { status: "older", file, reason, ...metadataOf(write.record) };
    }
    return { status: "lost", reason: cause, ...latest };
  }

  #inTier(remote: RemoteMetadata, metadata: Metadata, doubt: string | undefined): Outcome {
    const url = this.#tiers.urlOf(remote);
    const where = url ? `at ${url}` : `as ${remote.object} after the tier's prefix`;
    const reason = `Its bytes are in the tier ${remote.tier}${metadata.encryption ? ", encrypted" : ""}, ${where}.`;
    return { status: "tiered", reason: [reason, doubt].join(" ").trim(), ...metadata, remote: { ...remote, url } };
  }

  async #save({ slot, choice, isLatest }: RankedVersion, write: Write): Promise<string> {
    const { size, modifiedAt, encryption, alias } = write.record;
    const top = [this.#bucketOf(slot)];
    if (isLatest && size === 0 && slot.key.endsWith("/")) return this.output.saveFolder(top, slot.key);
    const key = encryption && openObjectKey(this.kmsKeys, slot.key, encryption);
    const content = this.#reader.read(write, choice.view, key);
    if (isLatest) return this.output.saveFile(top, slot.key, content, modifiedAt);
    return this.output.saveFile(
      [VERSIONS_FOLDER, ...top],
      `${slot.key}/${alias ?? (slot.version || "null")}`,
      content,
      modifiedAt,
    );
  }

  async #salvage({ slot, extent, files }: Unindexed): Promise<Outcome> {
    const what = slot.space === Space.objects ? "a write of this key, or a part of one" : "one part of an upload";
    const reason = `Shard files with no record hold ${what}.`;
    const padding =
      extent.dataShards > 1 ? ` Up to ${extent.dataShards - 1} zero bytes at its end may be padding.` : "";
    const cipher = " If it was encrypted, these bytes are ciphertext, and their key was lost with the record.";
    try {
      const top = [UNINDEXED_FOLDER, this.#bucketOf(slot)];
      const file = await this.output.saveFile(top, slot.key, this.#reader.blocks(extent, files));
      return { status: "unindexed", file, reason: reason + padding + cipher, size: extent.size };
    } catch (error) {
      return { status: "lost", reason: `${reason} ${reasonOf(error)}` };
    }
  }
}
