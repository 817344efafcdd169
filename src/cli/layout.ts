import { SetupError } from "../common/errors.ts";
import type { Endpoint, Layout } from "../store/layout.ts";
import { checkDriveCount, type Expansion, expandPattern } from "./drive-pattern.ts";
import { checkEndpoints, parseEndpoint } from "./endpoints.ts";

export const MAX_SET_SIZE = 16;

export interface LayoutOptions {
  /** For URLs that have no port. */
  defaultPort: number;
  setSize?: number | undefined;
}

interface Pool extends Expansion {
  /** How messages refer to it. */
  name: string;
}

/** Each argument with a range is a pool. Arguments without one form a single pool together. */
function expandPools(args: string[]): Pool[] {
  let driveCount = 0;
  const pools = args.map((name) => {
    // Checked first, because every later message repeats the argument.
    if (/:\/\/[^/]*@/.test(name)) throw new SetupError("A drive's URL cannot hold a user name or password.");
    const expansion = expandPattern(name);
    driveCount += expansion.drives.length;
    checkDriveCount(driveCount, "The list");
    return { name, ...expansion };
  });
  const plain = pools.find((pool) => pool.firstRangeLength === undefined);
  const ranged = pools.find((pool) => pool.firstRangeLength !== undefined);
  if (!ranged) return [{ name: "the list", drives: args }];
  if (!plain) return pools;
  throw new SetupError(
    `${ranged.name} has a range and so is a pool, but ${plain.name} has none. Give every argument a range, or list all drives one by one.`,
  );
}

/** MinIO's rule: the largest size that divides the drives, and divides or is a multiple of the leftmost range. */
function chooseSetSize({ name, drives, firstRangeLength = 1 }: Pool, forced: number | undefined): number {
  const count = drives.length;
  const allSizes = Array.from({ length: MAX_SET_SIZE }, (_, index) => index + 1);
  const sizes = allSizes.filter((size) => count % size === 0 && (size > 1 || count === 1));
  const subject = `The ${count} ${count === 1 ? "drive" : "drives"} of ${name}`;
  if (sizes.length === 0) {
    throw new SetupError(
      `${subject} cannot be split into equal sets of 2 to ${MAX_SET_SIZE}. Use ${count - 1} or ${count + 1} drives.`,
    );
  }
  const choices = `Sizes that divide them: ${sizes.join(", ")}.`;
  if (forced !== undefined) {
    if (sizes.includes(forced)) return forced;
    throw new SetupError(`${subject} cannot form sets of ${forced}, as ERASURE_SET_DRIVE_COUNT asks. ${choices}`);
  }
  const even = sizes.findLast((size) => size % firstRangeLength === 0 || firstRangeLength % size === 0);
  if (even !== undefined) return even;
  throw new SetupError(
    `${subject} form no sets that spread evenly over its first range. Choose a size with BUNKER_ERASURE_SET_DRIVE_COUNT. ${choices}`,
  );
}

/** Puts `host2` before `host10`, and depends on no locale: every node must arrive at the same order. */
function compareNames(a = "", b = ""): number {
  return a.length - b.length || Number(a > b) - Number(a < b);
}

/**
 * Paths fill one set after another, in the order given. URLs are sorted by node and dealt out like cards,
 * so a node with d drives has at most ceil(d / sets) in any set, which is the least possible.
 */
function formSets(endpoints: Endpoint[], setSize: number): Endpoint[][] {
  const setCount = endpoints.length / setSize;
  if (endpoints[0]?.node === undefined) {
    return Array.from({ length: setCount }, (_, set) => endpoints.slice(set * setSize, (set + 1) * setSize));
  }
  const sorted = endpoints.toSorted((a, b) => compareNames(a.node, b.node) || compareNames(a.path, b.path));
  return Array.from({ length: setCount }, (_, set) => sorted.filter((_, index) => index % setCount === set));
}

/** Turns drive arguments into pools of erasure sets, changing nothing on disk. */
export function planLayout(args: string[], { defaultPort, setSize }: LayoutOptions): Layout {
  const pools = expandPools(args).map((pool) => ({
    pool,
    endpoints: pool.drives.map((drive) => parseEndpoint(drive, defaultPort)),
  }));
  checkEndpoints(pools.flatMap(({ endpoints }) => endpoints));
  return pools.map(({ pool, endpoints }) => {
    if (pools.length > 1 && endpoints.length === 1) {
      throw new SetupError(`The pool ${pool.name} has one drive. Beside other pools, it needs at least two.`);
    }
    return formSets(endpoints, chooseSetSize(pool, setSize));
  });
}
