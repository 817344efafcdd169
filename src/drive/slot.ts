import { compareKeys, justAfter } from "../common/key-order.ts";

/** The three ordered name spaces of a bucket. The numbers are stored. */
export const Space = { objects: 0, uploads: 1, parts: 2 } as const;
export type Space = (typeof Space)[keyof typeof Space];

/** Buckets, their settings and other documents of the store itself live in this bucket. */
export const SYSTEM_BUCKET = 0;

/** The version that is written while a bucket has no versioning, or has it suspended. */
export const NULL_VERSION = "";

export interface Position {
  key: string;
  /** A version id, an upload id, or an upload id and a part number. */
  version: string;
}

/** One thing that has a single current value: a version of an object, an upload, or a part. */
export interface Slot extends Position {
  bucket: number;
  space: Space;
}

export function comparePositions(a: Position, b: Position): number {
  return compareKeys(a.key, b.key) || compareKeys(a.version, b.version);
}

export function startOf(key: string): Position;
export function startOf(key: string | undefined): Position | undefined;
export function startOf(key: string | undefined): Position | undefined {
  return key === undefined ? undefined : { key, version: "" };
}

export function positionAfter({ key, version }: Position): Position {
  return { key, version: justAfter(version) };
}

/** Locks and fences cover every slot of a key. */
export function keyName({ bucket, key }: Pick<Slot, "bucket" | "key">): string {
  return `${bucket}/${key}`;
}

export function objectSlot(bucket: number, key: string, version: string = NULL_VERSION): Slot {
  return { bucket, space: Space.objects, key, version };
}

export function uploadSlot(bucket: number, key: string, uploadId: string): Slot {
  return { bucket, space: Space.uploads, key, version: uploadId };
}

export function partSlot({ bucket, key, version }: Slot, number: number): Slot {
  return { bucket, space: Space.parts, key, version: `${version}/${String(number).padStart(5, "0")}` };
}

export function partNumberOf({ version }: Position): number {
  return Number(version.slice(version.lastIndexOf("/") + 1));
}

export function uploadOfPart({ bucket, key, version }: Slot): Slot {
  return uploadSlot(bucket, key, version.slice(0, version.lastIndexOf("/")));
}

/** The first position after all the parts of an upload. `0` follows `/`. */
export function pastParts({ key, version }: Slot): Position {
  return { key, version: `${version}0` };
}
