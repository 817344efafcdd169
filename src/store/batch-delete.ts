import { BunkerError } from "../common/errors.ts";
import { mapLimited } from "../common/lists.ts";
import type { Deleted } from "../set/objects.ts";
import type { Deletion } from "./object-store.ts";

function asOutcome(error: unknown): BunkerError {
  if (error instanceof BunkerError) return error;
  throw error;
}

/** One outcome per deletion, in order. Those of one key take turns, since they would only queue for its lock. */
export async function deleteEach(
  deletions: Deletion[],
  keysAtOnce: number,
  remove: (deletion: Deletion) => Promise<Deleted>,
): Promise<(Deleted | BunkerError)[]> {
  const outcomes: (Deleted | BunkerError)[] = [];
  await mapLimited([...Map.groupBy(deletions.entries(), ([, { key }]) => key).values()], keysAtOnce, async (ofKey) => {
    for (const [at, deletion] of ofKey) outcomes[at] = await remove(deletion).catch(asOutcome);
  });
  return outcomes;
}
