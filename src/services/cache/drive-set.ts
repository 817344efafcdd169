/** Spreads keys over the cache drives by rendezvous hashing: a drive that is added or lost moves only its own share. */
import { compareKeys } from "../../common/key-order.ts";
import type { ListOptions } from "../../store/object-store.ts";
import type { CacheDrive } from "./cache-drive.ts";
import { cacheCalls, type Listed, type ObjectName, type Scope } from "./protocol.ts";

export class DriveSet {
  constructor(readonly all: readonly CacheDrive[]) {}

  /** Undefined when no drive is online. */
  homeOf({ bucket, key }: ObjectName): CacheDrive | undefined {
    let home: CacheDrive | undefined;
    let highest = -1;
    for (const drive of this.all) {
      const weight = drive.isOnline ? Bun.hash.xxHash32(`${drive.path}\0${bucket}/${key}`) : -1;
      if (weight > highest) [home, highest] = [drive, weight];
    }
    return home;
  }

  /** Every drive, since any of them may have stood in for the key's own. */
  async forget(scope: Scope): Promise<void> {
    await Promise.all(this.all.map((drive) => drive.forget(scope)));
  }

  /** Leaves out the copies on stand-ins, which a read would not find. */
  async list(bucket: string, options: ListOptions): Promise<{ listed: Listed[]; next: string | undefined }> {
    const request = { bucket, options: { ...options, limit: options.limit + 1 } };
    const pages = await Promise.all(
      this.all.map(async (drive) =>
        ((await drive.ask(cacheCalls.list, request)) ?? []).map((one) => ({ ...one, drive })),
      ),
    );
    const copies = Map.groupBy(pages.flat(), ({ key }) => key);
    const keys = [...copies.keys()].sort(compareKeys);
    const page = keys.slice(0, options.limit);
    const listed = page.flatMap((key) => {
      const home = this.homeOf({ bucket, key, version: "" });
      return copies.get(key)?.find(({ drive, description }) => drive === home || !description) ?? [];
    });
    return { listed, next: keys.length > page.length ? page.at(-1) : undefined };
  }

  async buckets(): Promise<string[]> {
    const names = await Promise.all(
      this.all.map(async (drive) => (await drive.ask(cacheCalls.buckets, undefined)) ?? []),
    );
    return [...new Set(names.flat())].sort();
  }
}
