/** What `bunker import` prints: findings as they come, progress below them, and a summary. */

import type { Clock } from "../common/clock.ts";
import type { Finding, Report, Tally } from "../services/import/report.ts";
import { bar, counted, printable, size } from "./format.ts";
import { columns } from "./help.ts";

const BAR_EVERY_MS = 200;
const LINE_EVERY_MS = 10_000;
const CLEAR_LINE = "\r\x1b[K";
/** A version costs about as much time as this many bytes. */
const BYTES_PER_VERSION = 128 * 1024;

function duration(seconds: number): string {
  if (seconds < 120) return `${Math.ceil(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

export function progressLine({ versions, bytes, total }: Report["progress"], elapsedMs: number): string {
  const seconds = Math.max(elapsedMs, 1) / 1000;
  const rate = `${size(Math.round(bytes / seconds))}/s`;
  if (!total) return `${counted(versions, "version")}, ${size(bytes)}, ${rate}, still counting`;
  const work = (amount: { versions: number; bytes: number }): number =>
    amount.bytes + amount.versions * BYTES_PER_VERSION;
  const share = Math.min(1, work({ versions, bytes }) / Math.max(1, work(total)));
  const left = share > 0 ? `, ${duration((seconds * (1 - share)) / share)} left` : "";
  return `[${bar(share)}] ${Math.floor(share * 100)}%  ${size(bytes)} of ${size(total.bytes)}, ${rate}${left}`;
}

function findingLine({ level, bucket, key, version, item, reason }: Finding): string {
  const path = bucket && JSON.stringify(key === undefined ? bucket : `${bucket}/${key}`);
  const subject = [path, version && version !== "null" && `version ${version}`, item].filter(Boolean).join(" ");
  return printable(`${level} ${subject}: ${reason}`);
}

function summary(tally: Tally, isDryRun: boolean): string {
  const number = (count: number): string => count.toLocaleString("en-US");
  const optional: [count: number, label: string, meaning: string][] = [
    [tally.present, "Already there", ""],
    [tally.updated, isDryRun ? "To update" : "Updated", ", in their tags or lock"],
    [tally.removed, isDryRun ? "To remove" : "Removed", ", listed above"],
    [tally.extra, "Only in the target", ", listed above"],
    [tally.note, "Notes", ", listed above"],
    [tally.failed, "Failed", ", listed above"],
  ];
  const rows: [string, string][] = [
    ["Buckets", `${number(tally.buckets)}, with ${counted(tally.settings, "setting")}`],
    ["Identities", `${number(tally.identities)} users, groups, keys, policies and attachments`],
    [isDryRun ? "To move" : "Moved", `${counted(tally.moved, "version")}, ${size(tally.movedBytes)}`],
    ...optional.flatMap(([count, label, meaning]): [string, string][] =>
      count > 0 ? [[label, number(count) + meaning]] : [],
    ),
  ];
  const verdict = tally.failed > 0 ? "The import is not complete." : "The import is complete.";
  return `${isDryRun ? "This was a dry run: nothing was written." : verdict}\n${columns(rows)}`;
}

export class ImportDisplay {
  #stop: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly isJson: boolean,
  ) {}

  tell(finding: Finding): void {
    this.#clearBar();
    console.log(this.isJson ? printable(JSON.stringify(finding)) : findingLine(finding));
  }

  follow({ progress }: Report): void {
    const { clock } = this;
    const { isTTY } = process.stderr;
    const startedAt = clock.monotonic();
    const wait = (): void => {
      this.#stop = clock.after(isTTY ? BAR_EVERY_MS : LINE_EVERY_MS, () => {
        const line = progressLine(progress, clock.monotonic() - startedAt);
        process.stderr.write(isTTY ? CLEAR_LINE + line.slice(0, (process.stderr.columns || 80) - 1) : `${line}\n`);
        wait();
      });
    };
    wait();
  }

  stop(): void {
    this.#stop?.();
    this.#clearBar();
  }

  conclude({ tally }: Report, isDryRun: boolean): void {
    const complete = tally.failed === 0;
    console.log(
      this.isJson
        ? JSON.stringify({ level: "summary", complete, dryRun: isDryRun, ...tally })
        : summary(tally, isDryRun),
    );
  }

  #clearBar(): void {
    if (process.stderr.isTTY) process.stderr.write(CLEAR_LINE);
  }
}
