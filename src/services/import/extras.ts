/**
 * Finds the versions that the target has and the source has not, in fixed memory. Each side's versions are summed into
 * cells by their key. The source is asked again about the keys of cells that differ, and only its answer counts.
 */
import type { Listed } from "./endpoint.ts";
import type { Job } from "./job.ts";
import { reasonOf } from "./report.ts";
import { TargetVersion } from "./target-version.ts";

const CELLS = 2 ** 20;

export class Extras {
  readonly #cells = new Int32Array(CELLS);

  constructor(
    private readonly job: Job,
    private readonly bucket: string,
    private readonly lacking: (key: string, ids: string[]) => Promise<Set<string>>,
  ) {}

  sawInSource(version: { key: string; id: string }): void {
    this.#add(version, 1);
  }

  async settle(): Promise<void> {
    const { target } = this.job;
    for await (const version of target.list(this.bucket, true)) this.#add(version, -1);
    if (this.#cells.every((sum) => sum === 0)) return;
    let ofKey: Listed[] = [];
    for await (const version of target.list(this.bucket, true)) {
      if (version.key !== ofKey[0]?.key) {
        await this.#settleKey(ofKey);
        ofKey = [];
      }
      if (this.#cells[cellOf(version.key)] !== 0) ofKey.push(version);
    }
    await this.#settleKey(ofKey);
  }

  #add({ key, id }: { key: string; id: string }, sign: number): void {
    const cell = cellOf(key);
    this.#cells[cell] = (this.#cells[cell] ?? 0) + sign * Bun.hash.xxHash32(`${id} ${key}`);
  }

  async #settleKey(versions: Listed[]): Promise<void> {
    const { target, report, options } = this.job;
    const { bucket } = this;
    if (!versions[0]) return;
    const lacking = await this.lacking(
      versions[0].key,
      versions.map(({ id }) => id),
    );
    // Oldest first and only as far as it goes, so that no deleted version becomes the current one.
    let isBlocked = false;
    for (const { key, id } of versions.filter((version) => lacking.has(version.id)).reverse()) {
      const subject = { bucket, key, version: id };
      if (!options.deletes || isBlocked) {
        report.add("extra", subject, "The source does not have it.");
        continue;
      }
      try {
        if (!options.isDryRun) await new TargetVersion(target, bucket, key, id).remove();
        report.add("removed", subject, "The source does not have it.");
      } catch (error) {
        await target.stopIfHopeless(error);
        isBlocked = true;
        report.add("failed", subject, `The source does not have it, but it cannot be removed: ${reasonOf(error)}`);
      }
    }
  }
}

function cellOf(key: string): number {
  return Bun.hash.xxHash32(key) % CELLS;
}
