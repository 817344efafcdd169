export interface Row {
  name: string;
  unit: string;
  bunker: number;
  peer?: number | undefined;
  target?: Target | undefined;
}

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

export function below(limit: number): Target {
  return { text: `< ${limit}`, isMet: ({ bunker }) => bunker < limit };
}

export function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)] ?? Number.NaN;
}

function figure(value: number | undefined): string {
  return value?.toLocaleString("en-US", { maximumSignificantDigits: 3 }) ?? "";
}

function verdict(row: Row): string {
  const isMet = row.target?.isMet(row);
  return [row.target?.text, isMet === undefined ? "" : isMet ? "met" : "**missed**"].filter(Boolean).join(": ");
}

/** The ratio is always Bunker's figure over the peer's, so for CPU and memory less is better. */
export function markdownTable(rows: Row[], peerName: string): string {
  const lines = rows.map((row) => {
    const ratio = row.peer ? `${(row.bunker / row.peer).toFixed(2)}x` : "";
    return [row.name, row.unit, figure(row.bunker), figure(row.peer), ratio, verdict(row)];
  });
  const head = [
    ["Measure", "Unit", "Bunker", peerName, "Ratio", "Target"],
    ["---", "---", "--:", "--:", "--:", "---"],
  ];
  return [...head, ...lines].map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}
