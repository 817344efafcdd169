import type { Endpoint } from "./endpoint.ts";
import type { Report } from "./report.ts";
import type { Source } from "./source.ts";

export interface ImportOptions {
  isDryRun: boolean;
  /** How many versions are under way at once. */
  parallel: number;
  /** Only these, and no identities. */
  buckets?: string[] | undefined;
  /** Each version is also read from the target and compared. */
  readsBack: boolean;
  /** What the source no longer has is removed from the target. */
  deletes: boolean;
  ignoresEtags: boolean;
  /** The older versions of a key are moved even if its latest is not. */
  allowsStale: boolean;
  /** The name of the source's root user, whose access keys become those of the target's root. */
  sourceRoot?: string | undefined;
}

export interface Job {
  source: Source;
  target: Endpoint;
  report: Report;
  options: ImportOptions;
}
