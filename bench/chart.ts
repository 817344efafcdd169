/** Draws docs/performance.svg from the first table of docs/performance.md, so that the two cannot disagree. */

import { join } from "node:path";

const DOCS = join(import.meta.dir, "..", "docs");
const [WIDTH, LABEL_WIDTH, ROW_HEIGHT, TOP] = [860, 340, 22, 52];
const TICKS = [0.25, 0.5, 1, 2, 4, 8, 16];
const PIXELS_PER_DOUBLING = 72;

interface Bar {
  name: string;
  /** Above 1, Bunker is better. */
  times: number;
  target: number | undefined;
}

function barsOf(markdown: string): Bar[] {
  const table = /^\|.*?\n(?!\|)/ms.exec(markdown)?.[0] ?? "";
  return table.split("\n").flatMap((line): Bar[] => {
    const [, name = "", , , , ratio = "", target = ""] = line.split("|").map((cell) => cell.trim());
    const better = (value: number): number => (target.startsWith("≤") ? 1 / value : value);
    const aim = /[\d.]+/.exec(target)?.[0];
    return /^[\d.e-]+x$/.test(ratio)
      ? [{ name, times: better(Number.parseFloat(ratio)), target: aim ? better(Number(aim)) : undefined }]
      : [];
  });
}

function xOf(times: number): number {
  const shown = Math.min(Math.max(times, Math.min(...TICKS)), Math.max(...TICKS));
  return Math.round(LABEL_WIDTH + PIXELS_PER_DOUBLING * Math.log2(shown / Math.min(...TICKS)));
}

function drawBar({ name, times, target }: Bar, index: number): string {
  const y = TOP + index * ROW_HEIGHT;
  const [left, right] = [Math.min(xOf(1), xOf(times)), Math.max(xOf(1), xOf(times))];
  const aim = target === undefined ? undefined : xOf(target);
  return [
    `<text x="${LABEL_WIDTH - 8}" y="${y + 12}" text-anchor="end">${Bun.escapeHTML(name)}</text>`,
    `<rect x="${left}" y="${y + 1}" width="${Math.max(1, right - left)}" height="14" fill="${times >= 1 ? "#2a7ab0" : "#c8552b"}"/>`,
    aim === undefined ? "" : `<path d="M${aim} ${y - 1}v18" stroke="#111" stroke-width="2"/>`,
    `<text x="${Math.max(right, aim ?? 0) + 6}" y="${y + 12}">${Number(times.toPrecision(2)).toLocaleString("en-US")}x</text>`,
  ].join("");
}

const bars = barsOf(await Bun.file(join(DOCS, "performance.md")).text());
if (bars.length === 0) throw new Error("docs/performance.md has no table with ratios.");
const bottom = TOP + bars.length * ROW_HEIGHT;
const svg = [
  `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 10}" font-family="sans-serif" font-size="12" fill="#222">`,
  "<title>Bunker against MinIO</title>",
  '<rect width="100%" height="100%" fill="#fff"/>',
  `<text x="${WIDTH / 2}" y="20" text-anchor="middle" font-size="14">Times better than MinIO. The black marks are the targets.</text>`,
  ...TICKS.map(
    (tick) =>
      `<path d="M${xOf(tick)} ${TOP - 6}V${bottom}" stroke="${tick === 1 ? "#777" : "#ddd"}"/><text x="${xOf(tick)}" y="${TOP - 10}" text-anchor="middle">${tick}x</text>`,
  ),
  ...bars.map(drawBar),
  "</svg>\n",
];
await Bun.write(join(DOCS, "performance.svg"), svg.join("\n"));
