export const BYTE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
const TIME_UNITS = [
  ["day", 86_400],
  ["hour", 3600],
  ["minute", 60],
  ["second", 1],
] as const;
/** Making one for each row would slow scrolling. */
const TIME_FORMAT = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

export function formatBytes(bytes: number): string {
  const power = Math.max(0, Math.min(Math.floor(Math.log2(bytes) / 10), BYTE_UNITS.length - 1));
  const amount = bytes / 1024 ** power;
  return `${Number(amount.toFixed(power === 0 || amount >= 100 ? 0 : 1))} ${BYTE_UNITS[power]}`;
}

export function formatNumber(value: number): string {
  return value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 });
}

export function counted(count: number, noun: string): string {
  return `${formatNumber(count)} ${noun}${count === 1 ? "" : "s"}`;
}

export function formatTime(time: number | string): string {
  return TIME_FORMAT.format(new Date(time));
}

export function formatDuration(seconds: number): string {
  const [unit, size] = TIME_UNITS.find(([, size]) => seconds >= size) ?? ["second", 1];
  return counted(Math.max(0, Math.floor(seconds / size)), unit);
}

export function sum<Item>(items: readonly Item[], amountOf: (item: Item) => number | undefined): number {
  return items.reduce((total, item) => total + (amountOf(item) ?? 0), 0);
}

/** `b/` for `a/b/`, and `c` for `a/b/c`. */
export function lastSegment(key: string): string {
  return /[^/]*\/?$/.exec(key)?.[0] ?? key;
}

export function folderOf(key: string): string {
  return key.slice(0, key.lastIndexOf("/") + 1);
}
