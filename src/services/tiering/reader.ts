/** Reads the stored bytes of a version that is in a tier: from its restored copy while that serves, else from the tier. */
import { errorCode } from "../../common/errors.ts";
import type { Manifest } from "../../drive/manifest.ts";
import type { Transition } from "../../drive/record.ts";
import { StoreError } from "../../set/errors.ts";
import type { Range } from "./backends/backend.ts";
import { type Blocks, verified } from "./blocks.ts";
import type { TieringContext } from "./context.ts";
import type { TierLink } from "./link.ts";

export const COPIES_PREFIX = "tiering/copies/";

/** A connection that breaks, as one does while a slow client keeps it idle, is made again where it stopped. */
export async function* readRemote(
  link: TierLink,
  remote: Transition,
  blocks: Blocks,
  { offset, length }: Range,
): AsyncGenerator<Uint8Array> {
  const end = offset + length;
  for (let at = offset; at < end; ) {
    const from = at;
    try {
      for await (const chunk of verified(blocks, { offset: at, length: end - at }, (range) =>
        link.read(remote, range),
      )) {
        at += chunk.length;
        yield chunk;
      }
    } catch (error) {
      if (at === from) throw error;
    }
  }
}

export async function* readTiered(
  { store, tiers, outages }: TieringContext,
  transition: Transition,
  manifest: Manifest,
  { offset, length }: Range,
): AsyncGenerator<Uint8Array> {
  const { tier, id, restore } = transition;
  const end = offset + length;
  let at = offset;
  try {
    const copy = restore?.isReady ? await store.documents.open(COPIES_PREFIX + id) : undefined;
    const fetch = (range: Range): AsyncIterable<Uint8Array> | Uint8Array[] => {
      const content = copy?.read(range.offset, range.length) ?? [];
      return content instanceof Uint8Array ? [content] : content;
    };
    for await (const chunk of copy ? verified(manifest, { offset, length }, fetch) : []) {
      at += chunk.length;
      yield chunk;
    }
  } catch {
    // The copy is only a cache.
  }
  if (at === end) return;
  try {
    yield* readRemote(await tiers.link(tier), transition, manifest, { offset: at, length: end - at });
    outages.noteSuccess(tier, "reading");
  } catch (error) {
    outages.noteFailure(tier, "reading", id, error);
    if (errorCode(error) !== "XMinioAdminTierNotFound") throw error;
    throw new StoreError("ServiceUnavailable", `The tier ${tier} no longer exists.`);
  }
}
