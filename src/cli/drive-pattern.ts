import { SetupError } from "../common/errors.ts";

const MAX_DRIVES = 10_000;

const RANGE = /\{([0-9a-f]+\.\.\.[0-9a-f]+)\}/;

export interface Expansion {
  drives: string[];
  /** How many values the leftmost range has. Absent when the argument has no range. */
  firstRangeLength?: number;
}

export function checkDriveCount(count: number, what: string): void {
  if (count > MAX_DRIVES) throw new SetupError(`${what} names more than ${MAX_DRIVES} drives, which is the limit.`);
}

/** A letter at either end makes the range hexadecimal. A leading zero pads it to the width of its end. */
function expandRange(range: string, argument: string): string[] {
  const [start = "", end = ""] = range.split("...");
  const radix = /[a-f]/.test(range) ? 16 : 10;
  const [first, last] = [Number.parseInt(start, radix), Number.parseInt(end, radix)];
  if (first > last) throw new SetupError(`The range {${range}} in ${argument} runs backwards.`);
  if (!Number.isSafeInteger(last)) throw new SetupError(`The numbers of {${range}} in ${argument} are too large.`);
  checkDriveCount(last - first + 1, argument);
  const width = /^0./.test(start) || end.startsWith("0") ? end.length : 0;
  return Array.from({ length: last - first + 1 }, (_, offset) => (first + offset).toString(radix).padStart(width, "0"));
}

/** What is left outside the ranges must not look like one, or a typing slip would become a folder. */
function checkLiteral(literal: string, argument: string): void {
  const twoDots = /\{(\w+)\.\.(\w+)\}/g;
  if (literal.search(twoDots) !== -1) {
    throw new SetupError(
      `${argument} has a range with two dots. Write three: ${argument.replace(twoDots, "{$1...$2}")}. ` +
        "Two dots are the shell's own form, which it does not expand in quotes, variables or compose files.",
    );
  }
  if (/[{}]|\w(\.\.\.|…)\w/.test(literal)) {
    throw new SetupError(`${argument} has a malformed range. Ranges look like {1...4}, {01...16} or {0...f}.`);
  }
}

/** Expands every `{1...4}` in an argument. The leftmost range varies fastest. */
export function expandPattern(argument: string): Expansion {
  let drives = [""];
  let firstRangeLength: number | undefined;
  for (const [index, piece] of argument.split(RANGE).entries()) {
    const isRange = index % 2 === 1;
    if (!isRange) checkLiteral(piece, argument);
    const values = isRange ? expandRange(piece, argument) : [piece];
    if (isRange) firstRangeLength ??= values.length;
    checkDriveCount(drives.length * values.length, argument);
    const heads = drives;
    drives = values.flatMap((value) => heads.map((head) => head + value));
  }
  return { drives, firstRangeLength };
}
