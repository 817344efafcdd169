export interface Pair {
  bunker: number;
  peer?: number | undefined;
}

export interface Row extends Pair {
  name: string;
  unit: string;
  target?: Target | undefined;
  /** What the machine allows, in the row's unit, and what sets that. */
  limit?: { value: number; cause: string } | undefined;
  /** The first two are for each operation. */
  costs?: { p99Ms: Pair; cpuMs: Pair; peakMb: Pair; mainThreadMs: number };
}

/** Rows come out as they are measured, so that a long run that fails has not been in vain. */
export type Report = (row: Row) => void;

export interface Target {
  text: string;
  /** Undefined when it cannot be told, for want of a peer. */
  isMet(row: Row): boolean | undefined;
}

export function timesPeer(factor: number): Target {
  return {
    text: `≥ ${factor}x`,
    isMet: ({ bunker, peer }) => (peer === undefined ? undefined : bunker >= factor * peer),
  };
}

export function atMostTimesPeer(factor: number): Target {
  return {
    text: `≤ ${factor}x`,
    isMet: ({ bunker, peer }) => (peer === undefined ? undefined : bunker <= factor * peer),
  };
}

export function below(limit: number): Target {
  return { text: `< ${limit}`, isMet: ({ bunker }) => bunker < limit };
}

export function percentile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length * share)] ?? Number.NaN;
}

export function median(values: number[]): number {
  return percentile(values, 0.5);
}

function figure(value: number | undefined): string {
  return value === undefined || Number.isNaN(value)
    ? ""
    : value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
}

function both(pair: Pair | undefined): string {
  return [pair?.bunker, pair?.peer].map(figure).filter(Boolean).join(" / ");
}

function verdict(row: Row): string {
  const isMet = row.target?.isMet(row);
  return [row.target?.text, isMet === undefined ? "" : isMet ? "met" : "**missed**"].filter(Boolean).join(": ");
}

function line(cells: string[]): string {
  return `| ${cells.join(" | ")} |`;
}

/** Prints a Markdown table. The ratio is always Bunker's figure over the peer's, so for times and sizes less is better. */
export function startTable(peerName: string, withCosts: boolean): Report {
  const costNames = withCosts ? ["Limit", "p99, ms", "CPU, ms each", "Main thread", "Peak MB"] : [];
  console.log(line(["Measure", "Unit", "Bunker", peerName, "Ratio", "Target", ...costNames]));
  console.log(line(["---", "---", "--:", "--:", "--:", "---", ...costNames.map(() => "--:")]));
  return (row: Row): void => {
    const { name, unit, bunker, peer, limit, costs } = row;
    const ratio = peer ? `${Number((bunker / peer).toPrecision(3))}x` : "";
    const cells = [name, unit, figure(bunker), figure(peer), ratio, verdict(row)];
    const limitText = limit ? `${figure(limit.value)} ${limit.cause}` : "";
    const costCells = [
      limitText,
      both(costs?.p99Ms),
      both(costs?.cpuMs),
      figure(costs?.mainThreadMs),
      both(costs?.peakMb),
    ];
    console.log(line(withCosts ? [...cells, ...costCells] : cells));
  };
}
