/** Metrics as plain data, which can cross the grid, and Prometheus's text format for them. */

export const CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8";

export type Labels = Readonly<Record<string, string>>;

/** A value that is not known is undefined, and its sample is left out. Only a histogram's samples have a suffix. */
export type Sample = [labels: Labels, value: number | undefined, suffix?: "_bucket" | "_sum" | "_count"];

export interface Family {
  name: string;
  type: "counter" | "gauge" | "histogram";
  /** Fixed text on one line. */
  help: string;
  samples: Sample[];
}

type Values = Sample[] | number | undefined;

function family(type: Family["type"], name: string, help: string, values: Values): Family {
  return { name, type, help, samples: Array.isArray(values) ? values : [[{}, values]] };
}

export function counter(name: string, help: string, values: Values): Family {
  return family("counter", name, help, values);
}

export function gauge(name: string, help: string, values: Values): Family {
  return family("gauge", name, help, values);
}

export function histogram(name: string, help: string, samples: Sample[]): Family {
  return family("histogram", name, help, samples);
}

/** Returns a function that makes one sample of each item. */
export function samplesOf<Item>(
  items: readonly Item[],
  labelsOf: (item: Item) => Labels,
): (valueIn: (item: Item) => number | undefined) => Sample[] {
  return (valueIn) => items.map((item) => [labelsOf(item), valueIn(item)]);
}

/** Families, with the labels that all their samples share. */
export interface Section {
  labels: Labels;
  families: Family[];
}

const NEEDS_ESCAPE = /[\\"\n]/g;

function escapeLabel(value: string): string {
  return value.replace(NEEDS_ESCAPE, (character) => (character === "\n" ? "\\n" : `\\${character}`));
}

function joinLabels(labels: Labels, last: string): string {
  let text = "";
  for (const name in labels) text += `${name}="${escapeLabel(labels[name] ?? "")}",`;
  return last === "" ? text.slice(0, -1) : text + last;
}

/** The format wants all samples of a name in one group, whichever sections they come from. */
export function render(sections: Section[]): string {
  const groups = new Map<string, string[]>();
  for (const section of sections) {
    const shared = joinLabels(section.labels, "");
    for (const { name, type, help, samples } of section.families) {
      const lines = groups.get(name) ?? [`# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`];
      for (const [own, value, suffix = ""] of samples) {
        if (!Number.isFinite(value)) continue;
        const labels = joinLabels(own, shared);
        lines.push(`${name}${suffix}${labels && `{${labels}}`} ${value}\n`);
      }
      if (lines.length > 1) groups.set(name, lines);
    }
  }
  return [...groups.values()].map((lines) => lines.join("")).join("");
}
