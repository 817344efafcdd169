/** Folders and ranges of keys. A folder is a prefix that ends in a slash, or the empty root. Its depth counts slashes. */
import { compareKeys, pastPrefix } from "../../common/key-order.ts";

/** Sorts after every key, being longer than any may be. */
export const END_OF_KEYS: string = "\u{10FFFF}".repeat(257);

export interface KeyRange {
  start: string;
  /** Exclusive. */
  end: string;
}

export function isBefore(a: string, b: string): boolean {
  return compareKeys(a, b) < 0;
}

export function rangeOf(prefix: string): KeyRange {
  return { start: prefix, end: pastPrefix(prefix) ?? END_OF_KEYS };
}

export function depthOf(prefix: string): number {
  return prefix.split("/").length - 1;
}

/** The folder of that depth which holds `key`, or the deepest one if the key has fewer. */
export function folderAt(key: string, depth: number): string {
  let length = 0;
  for (let level = 0; level < depth; level++) {
    const slash = key.indexOf("/", length);
    if (slash < 0) break;
    length = slash + 1;
  }
  return key.slice(0, length);
}

/** The folder just below `prefix` that holds `key`, if there is one. */
export function subfolderOf(prefix: string, key: string): string | undefined {
  const slash = key.indexOf("/", prefix.length);
  return slash < 0 || !key.startsWith(prefix) ? undefined : key.slice(0, slash + 1);
}

/** Whether a cut at `position` parts the keys of a subfolder of `folder`. */
export function cutsSubfolder(folder: string, position: string): boolean {
  return (subfolderOf(folder, position) ?? position) !== position;
}

/** A position after `before` and up to `after` that lies in no folder but those that they share. */
export function cutBetween(before: string, after: string): string {
  let shared = 0;
  while (shared < before.length && before[shared] === after[shared]) shared++;
  const slash = after.indexOf("/", shared);
  return slash < 0 ? after : after.slice(0, slash + 1);
}
