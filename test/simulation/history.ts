/** Searches for an order of operations that respects real time and explains every answer. */

export interface Step<State> {
  label: string;
  startedAt: number;
  /** Infinity for one whose outcome is unknown: it may take effect at any later time, or never. */
  endedAt: number;
  /** It never changes the state. */
  isRead?: boolean;
  /** Steps of unknown outcome with the same shape can stand in for each other. */
  shape?: string;
  /** The states that it can lead to: none if it cannot happen here. */
  apply(state: State): State[];
}

const MAX_STATES = 2_000_000;

/** Undefined if there is such an order. Otherwise the step that the best attempt could not get past. */
export function firstUnexplained<State>(history: Step<State>[], initial: State, nameOf: (state: State) => string) {
  const sorted = history.toSorted((a, b) => a.startedAt - b.startedAt);
  const optional = sorted.filter(({ endedAt }) => endedAt === Infinity);
  const numbers = new Map(sorted.map((step, at) => [step, at]));
  /** For each point reached, the sets of optional steps that were spent on getting there. */
  const tried = new Map<string, bigint[]>();
  let worst: { step: Step<State>; state: State } | undefined;
  let states = 0;

  /** `waiting` holds the steps that have begun and are not placed yet; `next` is the first that has not begun. */
  function search(waiting: Step<State>[], next: number, spent: bigint, state: State): boolean {
    let [open, at, firstEnd] = [waiting, next, Infinity];
    // Taking a read that fits can never hurt.
    for (let before = -1; before !== at + open.length * sorted.length; ) {
      before = at + open.length * sorted.length;
      open = open.filter((step) => !step.isRead || step.apply(state).length === 0);
      firstEnd = Math.min(...open.map(({ endedAt }) => endedAt));
      for (; at < sorted.length && sorted[at].startedAt <= firstEnd; at++) {
        const step = sorted[at];
        if (step.endedAt === Infinity || (step.isRead && step.apply(state).length > 0)) continue;
        open.push(step);
        firstEnd = Math.min(firstEnd, step.endedAt);
      }
    }
    if (open.length === 0) return true;
    const earlier = tried.getOrInsert(`${at} ${open.map((step) => numbers.get(step))} ${nameOf(state)}`, []);
    if (earlier.some((less) => (less & spent) === less)) return false;
    earlier.push(spent);
    if (++states > MAX_STATES) throw new Error("The history has too many orders to try");
    const urgent = open.toSorted((a, b) => a.endedAt - b.endedAt);
    if (!worst || firstEnd > worst.step.endedAt) worst = { step: urgent[0], state };

    for (const step of urgent) {
      const rest = open.filter((other) => other !== step);
      if (!step.isRead && step.apply(state).some((after) => search(rest, at, spent, after))) return true;
    }
    const shapes = new Set<string>();
    return optional.some((step, number) => {
      const bit = 1n << BigInt(number);
      if (spent & bit || step.startedAt > firstEnd || shapes.has(step.shape)) return false;
      if (step.shape !== undefined) shapes.add(step.shape);
      return step.apply(state).some((after) => search(open, at, spent | bit, after));
    });
  }
  return search([], 0, 0n, initial) ? undefined : worst;
}
