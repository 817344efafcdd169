/** What usage must be, worked out the slow and obvious way. */
import { compareKeys } from "../../../src/common/key-order.ts";

export interface Version {
  id: string;
  /** Absent for a delete marker. */
  size?: number;
}

const FIELDS = ["objects", "versions", "deleteMarkers", "bytes", "uploads", "uploadBytes"];
const sum = (numbers: number[]) => numbers.reduce((total, number) => total + number, 0);

export class Model {
  /** Oldest first. */
  readonly objects = new Map<string, Version[]>();
  /** The sizes of the parts, by key and upload id. */
  readonly uploads = new Map<string, Map<string, number[]>>();

  put(key: string, size: number) {
    this.objects.set(key, [{ id: "", size }]);
  }

  setUpload(key: string, id: string, parts: number[] | undefined) {
    const uploads = this.uploads.get(key) ?? new Map();
    if (parts) uploads.set(id, parts);
    else uploads.delete(id);
    if (uploads.size > 0) this.uploads.set(key, uploads);
    else this.uploads.delete(key);
  }

  keys(prefix = "") {
    return [...new Set([...this.objects.keys(), ...this.uploads.keys()])].filter((key) => key.startsWith(prefix));
  }

  figures(keys: string[]) {
    const histories = keys.map((key) => this.objects.get(key) ?? []);
    const sizes = histories.flat().map(({ size }) => size);
    const uploads = keys.flatMap((key) => [...(this.uploads.get(key)?.values() ?? [])]);
    return {
      objects: histories.filter((history) => history.at(-1)?.size !== undefined).length,
      versions: sizes.filter((size) => size !== undefined).length,
      deleteMarkers: sizes.filter((size) => size === undefined).length,
      bytes: sum(sizes.map((size) => size ?? 0)),
      uploads: uploads.length,
      uploadBytes: sum(uploads.flat()),
    };
  }

  subfolders(prefix: string, keys = this.keys(prefix)) {
    const nested = keys.filter((key) => key.includes("/", prefix.length));
    return Map.groupBy(nested, (key) => key.slice(0, key.indexOf("/", prefix.length) + 1));
  }

  usage(prefix: string, depth: number, limit = 1000, keys = this.keys(prefix)) {
    const all = [...(depth > 0 ? this.subfolders(prefix, keys) : [])]
      .map(([folder, inside]) => this.usage(folder, depth - 1, limit, inside))
      .sort(
        (a, b) =>
          b.bytes - a.bytes ||
          b.uploadBytes - a.uploadBytes ||
          b.objects - a.objects ||
          compareKeys(a.prefix, b.prefix),
      );
    const children = all.slice(0, limit);
    return { prefix, ...this.figures(keys), omittedChildren: all.length - children.length, children };
  }
}

export const figuresIn = (entry) => Object.fromEntries(FIELDS.map((field) => [field, entry[field]]));

/** An answer without what the model does not have. */
export function comparable(entry) {
  const { prefix, omittedChildren, children } = entry;
  return { prefix, ...figuresIn(entry), omittedChildren, children: children.map(comparable) };
}
