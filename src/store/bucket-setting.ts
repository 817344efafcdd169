import type { BucketSettings } from "./object-store.ts";

/** A bucket setting that is stored as JSON. Its name and its form are part of the drive format. */
export interface BucketSetting<Value> {
  readonly name: string;
  /** Parsed once for each copy of the bucket's document, so it is cheap enough for every request. */
  of(settings: BucketSettings | undefined): Value | undefined;
  /** As changes for `updateBucket`, or settings for `createBucket`. Undefined removes it. */
  to(value: Value | undefined): BucketSettings;
}

export function defineBucketSetting<Value>(name: string): BucketSetting<Value> {
  const parsed = new WeakMap<BucketSettings, Value>();
  return {
    name,
    of(settings): Value | undefined {
      const text = settings?.[name];
      if (!settings || text === undefined) return undefined;
      if (!parsed.has(settings)) parsed.set(settings, JSON.parse(text));
      return parsed.get(settings);
    },
    to: (value) => ({ [name]: value === undefined ? undefined : JSON.stringify(value) }),
  };
}
