/** Runs the coordinator's jobs on this node. It goes by what is stored now, so a job may come late or twice. */
import { errorCode, errorMessage, ignore } from "../../common/errors.ts";
import type { Bucket } from "../../store/buckets.ts";
import type { OpenVersion } from "../../store/objects.ts";
import type { Announcer } from "../events/events.ts";
import type { Cause } from "../events/record.ts";
import { Refused, Unreachable } from "../remote/errors.ts";
import { weightOf } from "./backlog.ts";
import { Errand, type ErrandParts } from "./errand.ts";
import type { Link, Links } from "./links.ts";
import { markOf, needOf, storedOf } from "./needs.ts";
import type { Fate, Item, Job, Outcome } from "./protocol.ts";
import { Reading } from "./reading.ts";
import { findBucket, type Route, type Routes } from "./routes.ts";

const CAUSE: Cause = {
  principal: "s3.amazonaws.com",
  userAgent: "Internal: [Replication]",
  address: "",
  requestId: "",
  hostId: "",
};
/** Of this deployment, which says nothing about the target. */
const PASSING = ["ServiceUnavailable", "SlowDown", "DeadlineExceeded", "Disconnected"];

export interface SenderParts extends Omit<ErrandParts, "reading"> {
  routes: Routes;
  links: Links;
  events: Announcer;
}

function isAway(error: unknown): boolean {
  return error instanceof Unreachable || (error instanceof Refused && [429, 502, 503, 504].includes(error.status));
}

function concernsEveryKey(error: unknown): boolean {
  if (!(error instanceof Refused)) return errorCode(error) === "NotBunker";
  return error.isOfSignature || error.remoteCode === "NoSuchBucket" || error.status === 507;
}

export function describeFailure(error: unknown): string {
  const said = error instanceof Refused ? /<Message>([^<]{1,300})</.exec(error.body.toString())?.[1] : undefined;
  return said ? `${errorMessage(error)} It said: ${said}` : errorMessage(error);
}

export class Sender {
  readonly #parts: SenderParts & ErrandParts;

  constructor(parts: SenderParts) {
    this.#parts = { ...parts, reading: new Reading() };
  }

  async run(job: Job): Promise<Outcome> {
    const { store, routes, links, journal } = this.#parts;
    const bucket = await findBucket(store, job.bucket);
    const route = await routes.find(job.bucket, bucket, job.route);
    if (route)
      return links.use(route, (link) =>
        link.channelOf(route).turns[weightOf(job.items)].take(() => this.#run(job, bucket, route, link)),
      );
    for (const item of job.items) if (item.deletion) await journal.remove(job, item);
    return { fates: job.items.map(() => "needless"), more: [] };
  }

  async #run(job: Job, bucket: Bucket | undefined, route: Route, link: Link): Promise<Outcome> {
    const errand = new Errand(this.#parts, job, route, link);
    const outcome: Outcome = { fates: [], more: errand.more };
    for (const item of job.items) {
      try {
        // The link looks for the target by itself.
        if (!link.remote.isOnline) throw new Unreachable("it has not come back", false);
        outcome.fates.push(
          await (item.deletion ? errand.delete(bucket, item) : this.#send(errand, bucket, route, item)),
        );
      } catch (error) {
        outcome.problem = describeFailure(error);
        outcome.fates.push(fateOf(error));
        if (!isAway(error) && !concernsEveryKey(error)) continue;
        if (error instanceof Unreachable) link.noteOutage();
        return { ...outcome, isBlocked: true };
      }
    }
    return outcome;
  }

  async #send(errand: Errand, bucket: Bucket | undefined, route: Route, item: Item): Promise<Fate> {
    const { key, version, tries = 0 } = item;
    const found = bucket && (await this.#parts.store.versions.open(bucket.id, key, version, true));
    const need = found && needOf(route, storedOf(key, found.record));
    if (!bucket || !found || !need) return "needless";
    try {
      const fate = await errand.send(bucket, found, need, tries);
      if (fate === "sent") this.#announce(bucket, found, "s3:Replication:OperationCompletedReplication");
      return fate;
    } catch (error) {
      const mark = markOf(route, found.record);
      if (fateOf(error) === "failed" && mark?.status !== "FAILED") {
        await errand.mark(bucket, found, { ...mark, status: "FAILED" }).catch(ignore);
        this.#announce(bucket, found, "s3:Replication:OperationFailedReplication");
      }
      throw error;
    }
  }

  #announce(
    { name, settings }: Bucket,
    { info, record }: OpenVersion,
    event: `s3:Replication:Operation${"Completed" | "Failed"}Replication`,
  ): void {
    const { events } = this.#parts;
    if (events.isHeard(settings))
      void events.announce({ event, bucket: name, object: { ...info, stamp: record.born }, cause: CAUSE }, settings);
  }
}

function fateOf(error: unknown): Fate {
  if (isAway(error)) return "unsent";
  return PASSING.includes(errorCode(error) ?? "") ? "later" : "failed";
}
