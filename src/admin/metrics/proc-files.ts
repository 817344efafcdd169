/** Linux's figures for a process and its machine. Where a file is missing, so are the metrics that come from it. */
import { readdir, readFile } from "node:fs/promises";

/** Empty for a file that cannot be read. */
export type ReadProc = (path: string) => Promise<string>;

export const readProc: ReadProc = (path) => readFile(`/proc/${path}`, "utf8").catch(() => "");

export function countOpenFiles(): Promise<number | undefined> {
  return readdir("/proc/self/fd").then(
    (names) => names.length,
    () => undefined,
  );
}

/** The first number on the line that starts with `label`, in bytes if it is given in kB. NaN if there is none. */
export function figure(text: string, label: string): number {
  const [, digits, kibibytes] = new RegExp(`^${label}:?[ \\t]+(\\d+)( kB)?`, "m").exec(text) ?? [];
  return Number(digits) * (kibibytes ? 1024 : 1);
}

/** Each line's fields. A colon ends a field too. */
export function table(text: string): string[][] {
  return text.split("\n").map((line) => line.trim().split(/[\s:]+/));
}
