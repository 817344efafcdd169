/**
 * Moves a source's buckets and identities into the target. Promises:
 * - Whatever is not moved is reported, with its reason.
 * - A key's latest version goes first, and its older ones only follow it, so none is ever current by accident.
 * - It can be stopped at any point, and a later run does what is left.
 */
import { ignore, SetupError } from "../../common/errors.ts";
import { TargetBucket } from "./bucket.ts";
import type { Endpoint } from "./endpoint.ts";
import { Extras } from "./extras.ts";
import { moveIdentities } from "./identities.ts";
import type { Job } from "./job.ts";
import { reasonOf, type Subject } from "./report.ts";
import { type SourceVersion, Unmovable } from "./source.ts";
import { nameOf, Transfer } from "./transfer.ts";

const HELD_BACK =
  "It would be served in place of the key's latest version, which was not moved. --allow-stale moves it all the same.";
const OUT_OF_ORDER =
  "Its time is later than that of the key's latest version, so it would be served instead. --allow-stale moves it all the same.";

interface Latest {
  version: SourceVersion;
  isMoved: Promise<boolean>;
}

export class Importer {
  #isOver = false;

  /** The run ends with a `SetupError` if one of the `stores` is gone for good. */
  constructor(
    private readonly job: Job,
    private readonly stores: Endpoint[],
  ) {}

  async run(): Promise<void> {
    const { source, target, report, options } = this.job;
    const buckets =
      options.buckets ??
      (await source.buckets().catch((error: unknown) => {
        throw new SetupError(`The source does not list its buckets: ${reasonOf(error)} Name them with --buckets.`);
      }));
    const counting = this.#count(buckets).catch(ignore);
    try {
      for (const bucket of buckets)
        await this.#attempt({ bucket }, () => this.#moveBucket(bucket), "Not all of it was moved.");
      await this.#attempt({ item: "unfinished uploads" }, () => source.reportUploads(buckets, !options.buckets));
      if (options.buckets) return;
      source.reportLimits();
      await this.#attempt({ item: "users, groups, access keys and policies" }, () => moveIdentities(this.job));
      for (const bucket of source.lacking ? await target.buckets() : []) {
        if (!buckets.includes(bucket))
          report.add("extra", { bucket }, "The source has no such bucket. It was left as it is.");
      }
    } finally {
      this.#isOver = true;
      await counting;
    }
  }

  /** Runs beside the transfer, which so does not wait for its totals. */
  async #count(buckets: string[]): Promise<void> {
    const total = { versions: 0, bytes: 0 };
    for (const bucket of buckets) {
      for await (const size of this.job.source.sizes(bucket)) {
        if (this.#isOver) return;
        total.versions++;
        total.bytes += size;
      }
    }
    this.job.report.progress.total = total;
  }

  /** Says whether the action succeeded. */
  async #attempt(subject: Subject, action: () => Promise<void>, consequence?: string): Promise<boolean> {
    try {
      await action();
      return true;
    } catch (error) {
      if (error instanceof SetupError) throw error;
      for (const store of this.stores) await store.stopIfHopeless(error);
      this.job.report.add("failed", subject, [reasonOf(error), consequence].filter(Boolean).join(" "));
      return false;
    }
  }

  async #moveBucket(name: string): Promise<void> {
    const { source, report } = this.job;
    const bucket = new TargetBucket(this.job, name, await source.settings(name));
    await bucket.prepare();
    const lacking = bucket.wasEmpty ? undefined : source.lacking?.bind(source, name);
    const extras = lacking && new Extras(this.job, name, lacking);
    try {
      await this.#moveVersions(bucket, extras);
      await this.#attempt({ bucket: name, item: "search for deleted versions" }, async () => extras?.settle());
    } catch (error) {
      await bucket.abandon();
      throw error;
    }
    await bucket.finish();
    report.tally.buckets++;
  }

  async #moveVersions(bucket: TargetBucket, extras: Extras | undefined): Promise<void> {
    const { source, options } = this.job;
    const transfer = new Transfer(this.job, bucket);
    const running = new Set<Promise<unknown>>();
    let onRoom: () => void = ignore;
    let stop: unknown;
    let latest: Latest | undefined;
    try {
      for await (const version of source.versions(bucket.name)) {
        if (running.size >= options.parallel)
          await new Promise<void>((resolve) => {
            onRoom = resolve;
          });
        if (stop) break;
        extras?.sawInSource(version);
        const gate = !version.isLatest && latest?.version.key === version.key ? latest : undefined;
        const isMoved = this.#moveVersion(transfer, bucket.name, version, gate).catch((error: unknown) => {
          stop ??= error;
          return false;
        });
        if (version.isLatest) latest = { version, isMoved };
        running.add(isMoved);
        void isMoved.then(() => {
          running.delete(isMoved);
          onRoom();
        });
      }
    } finally {
      await Promise.all(running);
    }
    if (stop) throw stop;
  }

  async #moveVersion(transfer: Transfer, bucket: string, version: SourceVersion, latest?: Latest): Promise<boolean> {
    const { report, options } = this.job;
    let shown = 0;
    const onBytes = (position: number): void => {
      report.progress.bytes += position - shown;
      shown = position;
    };
    const isMoved = await this.#attempt({ bucket, key: version.key, version: version.id }, async () => {
      if ((await latest?.isMoved) === false && !options.allowsStale) throw new Unmovable(HELD_BACK);
      if (latest && !options.allowsStale && nameOf(version).stamp > nameOf(latest.version).stamp) {
        throw new Unmovable(OUT_OF_ORDER);
      }
      await transfer.move(version, onBytes);
    });
    onBytes(version.size);
    report.progress.versions++;
    return isMoved;
  }
}
