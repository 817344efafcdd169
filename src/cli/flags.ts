import { parseArgs } from "node:util";
import { SetupError } from "../common/errors.ts";
import type { Given, OptionTable } from "./option.ts";

export interface CommandLine {
  /** By long name. The last of a repeated flag counts. */
  flags: ReadonlyMap<string, Given>;
  positionals: string[];
  wantsHelp: boolean;
}

/** Flags that are accepted although no option describes them. */
export interface ExtraFlags {
  withValue: readonly string[];
  switches: readonly string[];
}

type FlagSpec = { type: "string" | "boolean"; short?: string };

function flagSpecs(options: OptionTable, { withValue, switches }: ExtraFlags): Map<string, FlagSpec> {
  const specs = new Map<string, FlagSpec>([["help", { type: "boolean", short: "h" }]]);
  for (const flag of withValue) specs.set(flag, { type: "string" });
  for (const flag of switches) specs.set(flag, { type: "boolean" });
  for (const { flag, short, placeholder } of Object.values(options)) {
    if (flag) specs.set(flag, { type: placeholder ? "string" : "boolean", ...(short && { short }) });
  }
  return specs;
}

/** Go programs such as MinIO also take `-address :9000` and `-S=DIR`. */
function withTwoDashes(arg: string, specs: Map<string, FlagSpec>): string {
  const [, name, value = ""] = /^-([\w-]+)(=.*)?$/s.exec(arg) ?? [];
  const [flag] = [...specs].find(([long, { short }]) => name !== undefined && [long, short].includes(name)) ?? [];
  return flag === undefined ? arg : `--${flag}${value}`;
}

export function parseCommandLine(
  args: string[],
  options: OptionTable,
  extra: ExtraFlags = { withValue: [], switches: [] },
): CommandLine {
  const specs = flagSpecs(options, extra);
  const { tokens, positionals } = parseArgs({
    args: args.map((arg) => withTwoDashes(arg, specs)),
    options: Object.fromEntries(specs),
    strict: false,
    tokens: true,
  });
  const flags = new Map<string, Given>();
  for (const token of tokens) {
    if (token.kind !== "option") continue;
    const spec = specs.get(token.name);
    if (!spec) throw new SetupError(`${args[token.index]?.split("=")[0]} is not a flag of this command. See --help.`);
    const swallowedFlag = !token.inlineValue && token.value?.startsWith("--");
    if (spec.type === "string" && (token.value === undefined || swallowedFlag)) {
      throw new SetupError(`${token.rawName} needs a value. See --help.`);
    }
    flags.set(token.name, { text: token.value?.trim() ?? "on", source: token.rawName });
  }
  return { flags, positionals, wantsHelp: flags.has("help") || positionals[0] === "help" };
}
