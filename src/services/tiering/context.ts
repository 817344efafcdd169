import type { ServiceContext } from "../context.ts";
import type { Announcer } from "../events/events.ts";
import type { EventName } from "../events/names.ts";
import type { EventObject } from "../events/record.ts";
import type { Ledger } from "./ledger.ts";
import type { Outages } from "./outages.ts";
import type { Tiers } from "./tiers.ts";
import type { Timing } from "./timing.ts";

/** What the parts of tiering share. */
export interface TieringContext extends ServiceContext {
  tiers: Tiers;
  ledger: Ledger;
  outages: Outages;
  timing: Timing;
  events?: Announcer;
}

/** Of what no client is waiting for: AWS's principal, and MinIO's user agent. */
export async function announceChore(
  { store, events }: TieringContext,
  event: EventName,
  bucket: string,
  object: EventObject,
): Promise<void> {
  const { settings } = await store.buckets.get(bucket);
  if (!events?.isHeard(settings)) return;
  const userAgent = `Internal: [ILM-${event.includes("Restore") ? "Restore" : "Transition"}]`;
  const cause = { principal: "s3.amazonaws.com", userAgent, address: "", requestId: "", hostId: "" };
  await events.stayOpenFor(events.announce({ event, bucket, object, cause }, settings));
}
