const MAX_SHOWN_LENGTH = 200;
const MAX_DEPTH = 32;

/** Words the first difference between two layouts: by path if both are JSON, else by word. */
export function layoutDifference(here: string, there: string): string {
  const [ours, theirs] = [parseJson(here), parseJson(there)];
  const difference =
    ours !== undefined && theirs !== undefined
      ? firstDifference(ours, theirs, [])
      : firstDifferentWord(here.split(/\s+/), there.split(/\s+/));
  return difference ? `different layout: ${difference}` : "different layout";
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function firstDifferentWord(here: string[], there: string[]): string | undefined {
  const index = (here.length > there.length ? here : there).findIndex((_, at) => here[at] !== there[at]);
  return index < 0 ? undefined : contrast(here[index], there[index]);
}

function firstDifference(here: unknown, there: unknown, path: string[]): string | undefined {
  if (here === there) return undefined;
  if (!isContainer(here) || !isContainer(there) || path.length >= MAX_DEPTH) {
    return `${path.join(".") || "it"} is ${contrast(here, there)}`;
  }
  for (const key of new Set([...Object.keys(here), ...Object.keys(there)])) {
    const difference = firstDifference(here[key], there[key], [...path, key]);
    if (difference) return difference;
  }
  return undefined;
}

function isContainer(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null;
}

function contrast(here: unknown, there: unknown): string {
  return `${show(here)} here and ${show(there)} there`;
}

function show(value: unknown): string {
  const text = JSON.stringify(value) ?? "nothing";
  return text.length > MAX_SHOWN_LENGTH ? `${text.slice(0, MAX_SHOWN_LENGTH)}...` : text;
}
