/**
 * Searches for an order of a key's operations that respects real time and explains every answer. It knows only one
 * value to a key, which lets it judge the long histories of real servers; `key-model.ts` knows versions.
 */

/** A value is an ETag, or null for no object. */
export type Value = string | null;

export interface Operation {
  startedAt: number;
  /** Infinity for one whose outcome is unknown: it may take effect at any later time, or never. */
  endedAt: number;
  /** What it saw, or required. */
  sees?: { equals: Value } | { differsFrom: Value };
  writes?: Value;
}

function allows({ sees }: Operation, value: Value) {
  return !sees || ("equals" in sees ? sees.equals === value : sees.differsFrom !== value);
}

export function isLinearizable(history: Operation[]) {
  const operations = history.toSorted((a, b) => a.startedAt - b.startedAt);
  const seen = new Set(operations.flatMap(({ sees }) => (sees && "equals" in sees ? [sees.equals] : [])));
  // Writes of unknown outcome whose value nobody names are interchangeable, which keeps the search small.
  const shapeOf = ({ sees, writes = null }: Operation) => JSON.stringify([sees, seen.has(writes) && writes]);
  const shapes = operations.map(shapeOf);
  const tried = new Set<string>();

  function search(done: bigint, value: Value, afterOptional: boolean): boolean {
    const open = [...operations.entries()].filter(([at]) => !((done >> BigInt(at)) & 1n));
    const firstEnd = Math.min(...open.map(([, { endedAt }]) => endedAt));
    if (firstEnd === Number.POSITIVE_INFINITY) return true;
    const state = `${done} ${value} ${afterOptional}`;
    if (tried.has(state)) return false;
    tried.add(state);
    const ready = open.filter(([, operation]) => operation.startedAt <= firstEnd && allows(operation, value));
    // Taking a read that fits can never hurt.
    const read = ready.find(([, { writes }]) => writes === undefined);
    if (read) return search(done | (1n << BigInt(read[0])), value, false);
    const optionalShapes = new Set<string | undefined>();
    return ready
      .sort(([, a], [, b]) => a.endedAt - b.endedAt || 0)
      .some(([at, { endedAt, sees, writes = null }]) => {
        const isOptional = endedAt === Number.POSITIVE_INFINITY;
        // An optional write is pointless if the next step blindly overwrites it.
        if ((afterOptional && !sees) || (isOptional && optionalShapes.has(shapes[at]))) return false;
        if (isOptional) optionalShapes.add(shapes[at]);
        return search(done | (1n << BigInt(at)), writes, isOptional);
      });
  }
  return search(0n, null, false);
}
