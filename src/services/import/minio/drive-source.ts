/** A stopped MinIO's drives as the source of an import. */
import { Arena, SLOT_BYTES } from "../../../codec/arena.ts";
import { Codec } from "../../../codec/codec.ts";
import { errorMessage, SetupError } from "../../../common/errors.ts";
import type { Report } from "../report.ts";
import {
  type BucketSettings,
  type Identities,
  SERVER_CONFIGURATION,
  type Source,
  type SourceVersion,
  Unmovable,
} from "../source.ts";
import { type DriveSet, isBlind, openPools, type Pool, SYSTEM_BUCKET } from "./drives.ts";
import type { Elected, Election } from "./election.ts";
import { MinioKms } from "./kms.ts";
import type { Packed } from "./message-pack.ts";
import { ObjectReader, sizeOf } from "./objects.ts";
import { ShardReader } from "./shards.ts";
import { readIdentities } from "./stored-identities.ts";
import { type OpenUnderRoot, SystemFiles } from "./system-files.ts";
import { isSurelyAbsent, Walker } from "./walk.ts";
import { INTERNAL } from "./xl-meta.ts";

export interface DriveOptions {
  allowsStale: boolean;
  kmsKeys: readonly Uint8Array[];
  openUnderRoot?: OpenUnderRoot | undefined;
}

const ALL_THE_SAME = "--allow-stale goes on all the same.";
/** What else may lie at the top of a drive, and MinIO does not take for a bucket. */
const NO_BUCKET = /^(\.|lost\+found$|\$RECYCLE\.BIN$|System Volume Information$)/;

/** MinIO keeps a version that was deleted until its replicas are too, and hides it. */
function isBeingDeleted({ version }: Elected): boolean {
  return Boolean(version.metadata.get(`${INTERNAL}purgestatus`));
}

export class DriveSource implements Source {
  readonly isMinio = true;
  readonly #sets: DriveSet[];
  readonly #walker: Walker;
  readonly #files: SystemFiles;

  private constructor(
    private readonly pools: Pool[],
    private readonly objects: ObjectReader,
    private readonly report: Report,
    kms: MinioKms,
    private readonly options: DriveOptions,
  ) {
    this.#sets = pools.flatMap(({ sets }) => sets);
    this.#walker = new Walker(pools);
    this.#files = new SystemFiles(this.#walker, objects, kms, options.openUnderRoot);
  }

  static async open(paths: string[], options: DriveOptions, report: Report): Promise<DriveSource> {
    const pools = await openPools(paths, (path, cause) => report.add("note", { item: path }, `Passed over: ${cause}.`));
    const codec = new Codec(Arena.create(SLOT_BYTES));
    const kms = new MinioKms(options.kmsKeys);
    const objects = new ObjectReader(await ShardReader.load(codec), codec, kms);
    const source = new DriveSource(pools, objects, report, kms, options);
    source.#reportMissingDrives();
    await source.#checkPools();
    return source;
  }

  #reportMissingDrives(): void {
    for (const set of this.#sets) {
      const healing = set.drives.filter(({ isHealing }) => isHealing).length;
      if (set.drives.length - healing === set.size) continue;
      const refilling = healing > 0 ? `, and MinIO was refilling ${healing} of them` : "";
      const reason = `It has ${set.drives.length} of its ${set.size} drives${refilling}.`;
      if (isBlind(set)) this.report.add("failed", { item: set.name }, `${reason} Its keys are missing.`);
      else this.report.add("note", { item: set.name }, reason);
    }
  }

  /** A drive knows only its own pool. */
  async #checkPools(): Promise<void> {
    let listed: Packed[];
    try {
      listed = (await this.#files.readPacked("pool.bin"))?.pls ?? [];
    } catch (error) {
      const reason = `Their list cannot be read, so one may be missing: ${errorMessage(error)}`;
      return this.report.add("failed", { item: "pools" }, reason);
    }
    const inUse = listed.filter(({ dec }) => !dec?.cmp).map(({ cl }) => cl);
    if (inUse.length <= this.pools.length) return;
    const reason = `MinIO had ${inUse.length} (${inUse.join(" ")}), and the drives are of ${this.pools.length}.`;
    if (this.options.allowsStale) return this.report.add("failed", { item: "pools" }, reason);
    throw new SetupError(`A pool is missing: ${reason} It may hold the latest version of any key. ${ALL_THE_SAME}`);
  }

  async buckets(): Promise<string[]> {
    const drives = this.#sets.flatMap((set) => set.drives);
    const failures: string[] = [];
    const names = [...this.#walker.union(drives, "", failures)].filter((name) => !NO_BUCKET.test(name)).sort();
    for (const cause of failures)
      this.report.add(failures.length < drives.length / 2 ? "note" : "failed", { item: "a drive" }, cause);
    return names.filter((bucket) => {
      if (this.#exists(bucket)) return true;
      this.report.add("note", { bucket }, "Left out: most drives do not have it, so it was deleted or never made.");
      return false;
    });
  }

  #exists(bucket: string): boolean {
    const lacking = ({ drives }: DriveSet): number =>
      drives.filter(({ path, isHealing }) => !isHealing && isSurelyAbsent(`${path}/${bucket}`)).length;
    return this.#sets.some((set) => lacking(set) < set.drives.length && lacking(set) <= set.size / 2);
  }

  async settings(bucket: string): Promise<BucketSettings> {
    if (!this.#exists(bucket)) throw new Unmovable("The drives have no such bucket.");
    return this.#files.bucketSettings(bucket).catch((error: Error) => new Map([["of every kind", error]]));
  }

  async *versions(bucket: string): AsyncGenerator<SourceVersion> {
    for await (const found of this.#walker.keys(bucket)) {
      if ("key" in found) yield* this.#versionsOf(bucket, found.key, found.election);
      else
        this.report.add("failed", { bucket, key: found.prefix }, `Keys that begin so may be missing: ${found.cause}`);
    }
  }

  *#versionsOf(bucket: string, key: string, election: Election): Generator<SourceVersion> {
    const { versions, leftovers, blindSet, doubt } = election;
    const mayBeStale =
      blindSet &&
      !this.options.allowsStale &&
      `${blindSet.name} has too few drives to tell whether it has a later version. ${ALL_THE_SAME}`;
    const note = (version: string, reason: string): void => this.report.add("note", { bucket, key, version }, reason);
    for (const { id } of leftovers)
      note(id, "Left out: most drives do not have it, so it was deleted or never stored.");
    if (doubt && versions.length === 0) this.report.add("failed", { bucket, key }, doubt);
    let isLatest = true;
    // Versions that share a time are counted from the oldest, which later ones leave as it is.
    const lastWithTime = new Map(versions.map(({ version }, at) => [version.timeNs, at]));
    for (const [at, elected] of versions.entries()) {
      const { id, timeNs } = elected.version;
      if (isBeingDeleted(elected)) {
        note(id, "Left out: it was deleted, and only waited for its replicas to be.");
        continue;
      }
      if (elected.isDisputed)
        note(id, "The drives are split over its tags or lock. The record written last was taken.");
      const trusted = { ...elected, shortfall: doubt ?? elected.shortfall ?? (mayBeStale || undefined) };
      const place = Math.min((lastWithTime.get(timeNs) ?? at) - at, 0xffff);
      yield {
        ...{ key, id, isLatest, size: sizeOf(elected.version) },
        microseconds: Number(timeNs / 1000n),
        order: Number(timeNs % 1000n) * 2 ** 30 + place * 2 ** 14 + (Bun.hash.xxHash32(id) >>> 18),
        describe: async () => this.objects.describe(bucket, key, trusted),
      };
      isLatest = false;
    }
  }

  /** One drive of each set is enough for an estimate. */
  async *sizes(bucket: string): AsyncGenerator<number> {
    for (const set of this.#sets) {
      const drives = set.drives.filter(({ isHealing }) => !isHealing).slice(0, 1);
      const sample = { ...set, drives };
      for await (const found of new Walker([{ sets: [sample], homeOf: () => sample }], { isHasty: true }).keys(
        bucket,
      )) {
        if ("key" in found) yield* found.election.versions.map(({ version }) => sizeOf(version));
      }
    }
  }

  reportLimits(): void {
    this.report.add("note", { item: "server configuration" }, SERVER_CONFIGURATION);
  }

  identities(): Promise<Identities> {
    return readIdentities(this.#walker, this.#files, this.report);
  }

  /** An upload's folder is named for the SHA-256 of `bucket/key`, so it cannot be laid to one bucket. */
  async reportUploads(_buckets: string[], areAll: boolean): Promise<void> {
    for await (const found of this.#walker.keys(SYSTEM_BUCKET, "multipart/")) {
      const [upload] = "key" in found ? found.election.versions : [];
      if (!upload || !("key" in found)) continue;
      const started = new Date(Number(upload.version.timeNs / 1_000_000n)).toISOString();
      const reason = `It was begun at ${started} and is not finished. Its client must send it again.`;
      this.report.add(areAll ? "failed" : "note", { item: `upload ${SYSTEM_BUCKET}/${found.key}` }, reason);
    }
  }
}
