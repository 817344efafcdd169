import { sleep } from "../common/clock.ts";
import { errorCode, errorMessage } from "../common/errors.ts";
import { within } from "../common/within.ts";
import type { ServiceContext } from "../services/context.ts";

/** A node that can only read must still come to serve. */
const HOLD_START_MS = 10_000;
const RETRY_MS = 1000;

async function createMissing({ store }: ServiceContext, names: string[]): Promise<void> {
  const existing = new Set((await store.buckets.list()).map(({ name }) => name));
  for (const name of names.filter((wanted) => !existing.has(wanted))) {
    await store.buckets.create(name).catch((error) => {
      // The nodes of a cluster all try at once.
      if (errorCode(error) !== "BucketAlreadyOwnedByYou") throw error;
    });
  }
}

async function keepTrying(context: ServiceContext, names: string[]): Promise<void> {
  const { clock, log, stopping } = context;
  for (let attempt = 0; !stopping.aborted; attempt++) {
    try {
      return await createMissing(context, names);
    } catch (error) {
      if (attempt === 1) log.warn("The default buckets cannot be created yet", { cause: errorMessage(error) });
      await sleep(clock, RETRY_MS, stopping);
    }
  }
}

/** Resolves once they exist, or else after a while, and then keeps trying in the background. */
export async function createDefaultBuckets(context: ServiceContext, names: string[]): Promise<void> {
  if (names.length > 0) await within(keepTrying(context, names), HOLD_START_MS, context.clock);
}
