import { MAX_DEPTH, USAGE_PATH, type UsageReport } from "../admin/usage-report.ts";
import { SetupError } from "../common/errors.ts";
import { createLog } from "../common/log.ts";
import { MAX_FOLDERS } from "../services/scanner/ranking.ts";
import { Client } from "./client.ts";
import { CLIENT_OPTIONS, readClientSettings } from "./client-settings.ts";
import { readFlag } from "./environment.ts";
import { parseCommandLine } from "./flags.ts";
import { commandHelp } from "./help.ts";
import type { OptionTable } from "./option.ts";
import { drawUsage } from "./usage-tree.ts";
import { parseSwitch, wholeNumber } from "./values.ts";

const TREE_LIMIT = 20;

const INTRODUCTION = `Usage: bunker usage [FLAGS] [BUCKET[/PREFIX]]

Shows what is using the space, largest first.

  bunker usage                         every bucket
  bunker usage photos/2024/ --depth 2  two levels of folders under a prefix`;

const OPTIONS = {
  depth: {
    flag: "depth",
    short: "d",
    placeholder: "LEVELS",
    help: "How many levels to show.",
    fallback: "1",
    parse: wholeNumber(0, MAX_DEPTH),
  },
  limit: {
    flag: "limit",
    placeholder: "COUNT",
    help: "The most entries to show of each folder.",
    fallback: `${TREE_LIMIT}, or 1000 with --json`,
    parse: wholeNumber(1, MAX_FOLDERS),
  },
  json: { flag: "json", help: "Print the server's answer as JSON.", parse: parseSwitch },
  ...CLIENT_OPTIONS,
} satisfies OptionTable;

function parseTarget(targets: string[]): { bucket?: string; prefix?: string } {
  const [target, ...others] = targets;
  if (others.length > 0) throw new SetupError("Name one BUCKET[/PREFIX], in quotes if it has spaces.");
  const [, bucket, prefix] = /^(?:s3:\/\/|\/)?([^/]+)(?:\/(.*))?$/s.exec(target ?? "") ?? [];
  if (!bucket && target && target !== "/") throw new SetupError(`${JSON.stringify(target)} names no bucket.`);
  return { bucket, prefix };
}

export async function run(args: string[]): Promise<number> {
  const commandLine = parseCommandLine(args, OPTIONS);
  if (commandLine.wantsHelp) {
    console.log(commandHelp(INTRODUCTION, OPTIONS));
    return 0;
  }
  const json = readFlag(commandLine, OPTIONS.json);
  const limit = readFlag(commandLine, OPTIONS.limit) ?? (json ? undefined : TREE_LIMIT);
  const parameters = { ...parseTarget(commandLine.positionals), depth: readFlag(commandLine, OPTIONS.depth), limit };
  const client = new Client(readClientSettings(commandLine, process.env, createLog("text")));
  const report = await client.getJson<UsageReport>(USAGE_PATH, parameters);
  // Awaited, because the exit that follows would cut a long output short.
  await Bun.write(Bun.stdout, `${json ? JSON.stringify(report, null, 2) : drawUsage(report, Date.now())}\n`);
  return 0;
}
