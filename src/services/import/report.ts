/** What an import has done so far, and everything that it has to tell. */
import { errorMessage, ignore } from "../../common/errors.ts";
import { Refused } from "../remote/errors.ts";
import { parseElement, textIn } from "./xml.ts";

export interface Subject {
  bucket?: string;
  key?: string;
  version?: string;
  /** For what is no object, such as `setting lifecycle` or `user "ann"`. */
  item?: string;
}

export interface Finding extends Subject {
  /** Only `failed` makes the import incomplete. `extra` is in the target and not in the source. */
  level: "failed" | "extra" | "removed" | "note";
  reason: string;
}

export class Tally {
  buckets = 0;
  settings = 0;
  identities = 0;
  /** Versions and delete markers. */
  moved = 0;
  movedBytes = 0;
  present = 0;
  /** Those of the present whose tags or lock changed. */
  updated = 0;
  failed = 0;
  extra = 0;
  removed = 0;
  note = 0;
}

/** A store's own words, where it gave any, without control characters. */
export function reasonOf(error: unknown): string {
  if (!(error instanceof Refused)) return errorMessage(error);
  let [code, message]: unknown[] = [error.remoteCode, error.headers["x-minio-error-desc"]];
  try {
    const text = error.body.toString();
    if (text.startsWith("{")) ({ Code: code, Message: message } = JSON.parse(text));
    else message = textIn(parseElement(text), "Message");
  } catch {
    ignore();
  }
  return `${[error.status, code].filter(Boolean).join(" ")}${message ? `: ${message}` : ""}`
    .replace(/\p{Cc}/gu, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`)
    .replace(/\.?$/, ".");
}

export class Report {
  readonly tally = new Tally();
  /** Whatever became of them. The totals are an estimate, and undefined until the source has been counted. */
  readonly progress: { versions: number; bytes: number; total?: { versions: number; bytes: number } } = {
    versions: 0,
    bytes: 0,
  };

  constructor(private readonly tell: (finding: Finding) => void) {}

  add(level: Finding["level"], subject: Subject, reason: string): void {
    this.tally[level]++;
    this.tell({ level, ...subject, reason });
  }
}
