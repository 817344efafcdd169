/** Goes over the documents under a prefix, a page at a time. */
import { sleep } from "../../common/clock.ts";
import { ignore } from "../../common/errors.ts";
import { mapLimited } from "../../common/lists.ts";
import { isSteward, reportFailure, type ServiceContext } from "../context.ts";

const PAGE = 250;
const AT_ONCE = 16;
const SAVE_EVERY_MS = 30_000;
/** A patrol takes a tenth of the time at most. */
const REST_PER_PATROL = 9;

type Visit = (name: string) => Promise<void>;

/** Yields the last name of each page once it has been visited. */
async function* visitAll(
  { store, stopping }: ServiceContext,
  prefix: string,
  visit: Visit,
  from = "",
): AsyncGenerator<string> {
  for (let after: string | undefined = from; after !== undefined; ) {
    stopping.throwIfAborted();
    const names: string[] = await store.documents.page(prefix, after, PAGE);
    await mapLimited(names, AT_ONCE, visit);
    after = names[PAGE - 1];
    if (after !== undefined) yield after;
  }
}

export async function visitEach(context: ServiceContext, prefix: string, visit: Visit): Promise<void> {
  for await (const _ of visitAll(context, prefix, visit));
}

export interface Patrol {
  /** Names the document that keeps the place of a long one. */
  name: string;
  prefix: string;
  firstAfterMs: number;
  everyMs: number;
  /** What it fails at is left for the next time. */
  visit: Visit;
}

/** The steward of the first set does it for all nodes. */
export async function keepPatrolling(context: ServiceContext, patrol: Patrol): Promise<void> {
  const { clock, stopping, dispatcher } = context;
  await sleep(clock, patrol.firstAfterMs, stopping);
  while (!stopping.aborted) {
    const startedAt = clock.monotonic();
    if (isSteward(dispatcher.sets[0]))
      await goRound(context, patrol).catch((error) => reportFailure(context, "tiering", error));
    await sleep(clock, Math.max(patrol.everyMs, REST_PER_PATROL * (clock.monotonic() - startedAt)), stopping);
  }
}

async function goRound(context: ServiceContext, { name, prefix, visit }: Patrol): Promise<void> {
  const { clock, dispatcher } = context;
  const { documents } = context.store;
  const bookmark = `tiering/patrols/${name}`;
  const saved = (await documents.read<{ after: string }>(bookmark))?.value;
  const tryToVisit: Visit = (found) => visit(found).catch((error) => reportFailure(context, "tiering", error));
  let isSaved = saved !== undefined;
  let savedAt = clock.monotonic();
  for await (const after of visitAll(context, prefix, tryToVisit, saved?.after)) {
    if (!isSteward(dispatcher.sets[0])) return;
    if (clock.monotonic() - savedAt < SAVE_EVERY_MS) continue;
    [isSaved, savedAt] = [true, clock.monotonic()];
    await documents.write(bookmark, { after }).catch(ignore);
  }
  if (isSaved) await documents.remove(bookmark);
}
