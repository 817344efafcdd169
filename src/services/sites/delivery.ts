/** Brings one other site up to date. It only pushes: what that site has and this one lacks is its own job. */

import { errorMessage } from "../../common/errors.ts";
import { mapLimited } from "../../common/lists.ts";
import { BUCKET_DOCUMENTS } from "../../store/buckets.ts";
import { reportFailure, type ServiceContext } from "../context.ts";
import { AT_ONCE, type Ledger } from "./ledger.ts";
import type { Links } from "./link.ts";
import type { ObjectReplication } from "./objects.ts";
import type { Roster } from "./roster.ts";
import { type SiteClient, SiteProblem } from "./site-client.ts";
import type { Item } from "./state.ts";

const OFFER_ITEMS = 1000;
const TAKE_ITEMS = 100;
const GREET_EVERY_MS = 10_000;
/** Everything is compared again this often, in case the site was restored from a backup. */
const TRUST_MS = 3600_000;

export interface DeliveryParts {
  context: ServiceContext;
  links: Links;
  ledger: Ledger;
  objects: Pick<ObjectReplication, "wake">;
}

function pagesOf<Entry>(entries: Entry[], size: number): Entry[][] {
  return Array.from({ length: Math.ceil(entries.length / size) }, (_, at) => entries.slice(at * size, (at + 1) * size));
}

export class Delivery {
  /** By path, the digest that the site is known to have merged. */
  readonly #delivered = new Map<string, string>();
  /** By path, how often in a row the site could not apply it. */
  #refusals = new Map<string, number>();
  #comparedAt = Number.NEGATIVE_INFINITY;
  #greeting: { at: number; roster: Roster } | undefined;
  /** The last one that was reported. */
  #problem: string | undefined;
  #failedRounds = 0;
  #isBusy = false;

  constructor(
    private readonly client: SiteClient,
    private readonly parts: DeliveryParts,
  ) {}

  /** Does nothing while an earlier round is under way, and never rejects. */
  async round(digests: Map<string, string>): Promise<void> {
    if (this.#isBusy) return;
    const { context } = this.parts;
    this.#isBusy = true;
    try {
      await this.#greet();
      await this.#deliver(digests);
      if (this.#problem) context.log.info("A linked site takes changes again", { site: this.client.name });
      this.#problem = undefined;
      this.#failedRounds = 0;
    } catch (error) {
      this.#greeting = undefined;
      // One failure says little: the site may be in the middle of joining.
      const isLasting = ++this.#failedRounds > 1;
      if (!(error instanceof SiteProblem)) reportFailure(context, "site replication", error);
      else if (isLasting && error.message !== this.#problem && !context.stopping.aborted) {
        this.#problem = error.message;
        context.log.warn("Changes are waiting for a linked site", { cause: errorMessage(error) });
      }
    } finally {
      this.#isBusy = false;
    }
  }

  async #greet(): Promise<void> {
    const { links, context } = this.parts;
    const roster = (await links.current())?.roster ?? {};
    const [last, at] = [this.#greeting, context.clock.monotonic()];
    if (last && at - last.at < GREET_EVERY_MS && Bun.deepEquals(last.roster, roster)) return;
    await links.hear(await this.client.call("hello", roster));
    this.#greeting = { at, roster };
  }

  async #deliver(digests: Map<string, string>): Promise<void> {
    const now = this.parts.context.clock.monotonic();
    if (now - this.#comparedAt > TRUST_MS) {
      this.#delivered.clear();
      this.#comparedAt = now;
    }
    const due = [...digests].filter(([path, digest]) => this.#delivered.get(path) !== digest);
    const refusals = new Map<string, number>();
    for (const page of pagesOf(due, OFFER_ITEMS)) {
      const wanted = await this.client.call("offer", Object.fromEntries(page));
      for (const paths of pagesOf(wanted, TAKE_ITEMS)) {
        for (const [path, cause] of Object.entries(await this.#send(paths)))
          refusals.set(path, this.#count(path, cause));
      }
      for (const [path, digest] of page) if (!refusals.has(path)) this.#delivered.set(path, digest);
    }
    this.#refusals = refusals;
  }

  async #send(paths: string[]): Promise<Record<string, string>> {
    const { ledger, objects } = this.parts;
    const items: (Item | undefined)[] = await mapLimited(paths, AT_ONCE, (path) => ledger.reconcile(path));
    const refused = await this.client.call(
      "take",
      items.filter((item) => item !== undefined),
    );
    // Objects may have been waiting for their bucket.
    if (paths.some((path) => path.startsWith(BUCKET_DOCUMENTS) && !(path in refused))) objects.wake();
    return refused;
  }

  /** A refusal that passes, such as that of a key which came before its owner, is not worth a line. */
  #count(path: string, cause: string): number {
    const count = (this.#refusals.get(path) ?? 0) + 1;
    const details = { site: this.client.name, item: path, cause };
    if (count === 3) this.parts.context.log.warn("A linked site cannot apply a change", details);
    return count;
  }
}
