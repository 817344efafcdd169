import type { Option, OptionTable } from "./option.ts";

const LINE_WIDTH = 100;
const HELP_INDENT = " ".repeat(6);

/** Indented rows of a label and a text, with the texts aligned. */
export function columns(rows: [label: string, text: string][]): string {
  const width = Math.max(...rows.map(([label]) => label.length));
  return rows.map(([label, text]) => `  ${label.padEnd(width)}  ${text}`).join("\n");
}

/** The flags and variables that set an option, strongest first. */
export function spellings({ flag, short, variables = [] }: Option): string[] {
  return [
    ...(flag ? [`--${flag}`] : []),
    ...(short ? [`-${short}`] : []),
    ...variables.map((name) => `BUNKER_${name}`),
  ];
}

function describe(option: Option): string {
  const heading = [spellings(option).join(", "), option.placeholder && `<${option.placeholder}>`];
  const text = option.fallback ? `${option.help} Default: ${option.fallback}` : option.help;
  const lines = Bun.wrapAnsi(text, LINE_WIDTH - HELP_INDENT.length).split("\n");
  return [`  ${heading.filter(Boolean).join(" ")}`, ...lines.map((line) => HELP_INDENT + line)].join("\n");
}

export function commandHelp(introduction: string, table: OptionTable): string {
  const options = Object.values(table);
  const section = (title: string, members: Option[]): string[] =>
    members.length === 0 ? [] : [[title, ...members.map(describe)].join("\n")];
  const flags = options.filter(({ flag }) => flag);
  const variables = options.filter(({ flag }) => !flag);
  return [
    introduction,
    ...section("Flags:", flags),
    ...section("Variables, each also read with MINIO_ in place of BUNKER_:", variables),
  ].join("\n\n");
}
