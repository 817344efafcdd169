import { SetupError } from "../common/errors.ts";
import { createLog } from "../common/log.ts";
import { AdminApi, type AdminCommand, type AdminCommands } from "./admin-command.ts";
import { HEAL_COMMANDS } from "./admin-heal.ts";
import { IDENTITY_COMMANDS } from "./admin-identity.ts";
import { INFO_COMMANDS } from "./admin-info.ts";
import { OPERATION_COMMANDS } from "./admin-operations.ts";
import { Client } from "./client.ts";
import { CLIENT_OPTIONS, readClientSettings } from "./client-settings.ts";
import { readFlag } from "./environment.ts";
import { parseCommandLine } from "./flags.ts";
import { columns, commandHelp } from "./help.ts";
import type { OptionTable } from "./option.ts";
import { parseSwitch } from "./values.ts";

const COMMANDS: AdminCommands = { ...INFO_COMMANDS, ...HEAL_COMMANDS, ...IDENTITY_COMMANDS, ...OPERATION_COMMANDS };

const SHARED_OPTIONS = {
  json: { flag: "json", help: "Print the result as JSON.", parse: parseSwitch },
  ...CLIENT_OPTIONS,
} satisfies OptionTable;

function overview(): string {
  const rows = Object.entries(COMMANDS).map(([name, { usage, summary }]): [string, string] => [
    `${name} ${usage}`,
    summary,
  ]);
  const introduction = `Usage: bunker admin COMMAND [FLAGS] [ARGUMENTS]\n\nManages a running server.\n\n${columns(rows)}`;
  return commandHelp(`${introduction}\n\n\`bunker admin COMMAND --help\` gives a command's own flags.`, SHARED_OPTIONS);
}

function findCommand(words: string[]): [name: string, AdminCommand] | undefined {
  return Object.entries(COMMANDS).find(([name]) => name.split(" ").every((word, at) => word === words[at]));
}

function fits(usage: string, args: string[]): boolean {
  const named = usage.split(" ").filter(Boolean);
  const mayRepeat = usage.includes("...");
  return (
    args.length >= named.filter((name) => !name.startsWith("[")).length && (mayRepeat || args.length <= named.length)
  );
}

export async function run(args: string[]): Promise<number> {
  // Flags may come before the command's words, so all are known at first.
  const everyOption = Object.assign({}, SHARED_OPTIONS, ...Object.values(COMMANDS).map(({ options }) => options));
  const { positionals, wantsHelp } = parseCommandLine(args, everyOption);
  const found = findCommand(positionals);
  if (!found) {
    if (!wantsHelp && positionals.length > 0) {
      const related = Object.keys(COMMANDS).filter((name) => name.startsWith(`${positionals[0]} `));
      throw new SetupError(
        `There is no such command. ${related.length > 0 ? `There are: ${related.join(", ")}.` : "See bunker admin --help."}`,
      );
    }
    console.log(overview());
    return 0;
  }
  const [name, command] = found;
  const options = { ...command.options, ...SHARED_OPTIONS };
  const commandLine = parseCommandLine(args, options);
  const usage = `Usage: bunker admin ${name} [FLAGS] ${command.usage}`.trimEnd();
  if (wantsHelp) {
    console.log(commandHelp(`${usage}\n\n${command.summary}.`, options));
    return 0;
  }
  const own = positionals.slice(name.split(" ").length);
  if (!fits(command.usage, own) || own.includes("")) throw new SetupError(usage);
  // An unset shell variable must not make a key without its policy or its expiry.
  for (const { flag = "" } of Object.values(command.options ?? {})) {
    if (commandLine.flags.get(flag)?.text === "") throw new SetupError(`--${flag} needs a value. See --help.`);
  }

  const isJson = readFlag(commandLine, SHARED_OPTIONS.json) ?? false;
  const api = new AdminApi(new Client(readClientSettings(commandLine, process.env, createLog("text"))));
  const {
    text,
    value,
    exitCode = 0,
  } = await command.run({ api, args: own, isJson, flag: (option) => readFlag(commandLine, option) });
  // Awaited, because the exit that follows would cut a long output short.
  await Bun.write(Bun.stdout, `${isJson ? JSON.stringify(value, null, 2) : text}\n`);
  return exitCode;
}
