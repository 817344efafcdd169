import { MAX_PARTS } from "../common/part-limits.ts";
import { invalidArgument } from "./errors.ts";
import { MAX_PAGE_ENTRIES } from "./limits.ts";

/** Where an argument comes from: the query, or the headers. */
interface Source {
  get(name: string): string | null | undefined;
}

/** A whole number from zero up. An empty one counts as absent. */
export function countArgument(source: Source, name: string): number | undefined {
  const text = source.get(name);
  if (!text) return undefined;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw invalidArgument(name, text, `Provided ${name} is not a whole number from 0 up.`);
}

/** A request for more than a page holds gets a full page. */
export function pageSizeArgument(source: Source, name: string): number {
  return Math.min(countArgument(source, name) ?? MAX_PAGE_ENTRIES, MAX_PAGE_ENTRIES);
}

export function choiceArgument<Choice extends string>(
  source: Source,
  name: string,
  choices: readonly Choice[],
): Choice | undefined {
  const text = source.get(name);
  if (!text) return undefined;
  const choice = choices.find((candidate) => candidate.toLowerCase() === text.toLowerCase());
  if (choice !== undefined) return choice;
  throw invalidArgument(name, text, `${name} must be ${choices.join(" or ")}.`);
}

export function parsePartNumber(text: string): number {
  const number = /^\d+$/.test(text) ? Number(text) : 0;
  if (number >= 1 && number <= MAX_PARTS) return number;
  throw invalidArgument("partNumber", text, `Part number must be an integer between 1 and ${MAX_PARTS}, inclusive`);
}

export function uploadIdArgument(query: URLSearchParams): string {
  const uploadId = query.get("uploadId");
  if (uploadId === null) throw invalidArgument("uploadId", "", "A partNumber needs an uploadId.");
  return uploadId;
}

export function isForcedDelete(headers: Source): boolean {
  return choiceArgument(headers, "x-minio-force-delete", ["true", "false"]) === "true";
}
