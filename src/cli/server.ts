import { sleep, systemClock } from "../common/clock.ts";
import { SetupError } from "../common/errors.ts";
import type { Log } from "../common/log.ts";
import { announce } from "./banner.ts";
import { readFlag } from "./environment.ts";
import { type CommandLine, parseCommandLine } from "./flags.ts";
import { commandHelp } from "./help.ts";
import { logFor, type OutputMode } from "./output.ts";
import { IGNORED_FLAGS, SERVER_OPTIONS } from "./server-options.ts";
import { readSettings, thisMachine } from "./settings.ts";
import { stopRequested } from "./signals.ts";

const INTRODUCTION = `Usage: bunker server [FLAGS] [DRIVE...]

A drive is a folder, or in a cluster a URL. A range such as {1...4} stands for several drives,
and each argument with a range is a pool.

  bunker server                                    four folders under ./data
  bunker server /mnt/disk{1...16}                  one machine
  bunker server http://host{1...4}/export{1...4}   the same command on each of four nodes`;

/** How long a stop waits for start-up, which may itself be waiting for other nodes. Cutting it off is safe. */
const START_GRACE_MS = 1000;

async function serve(commandLine: CommandLine, mode: OutputMode, log: Log): Promise<void> {
  const stopping = stopRequested(systemClock, log);
  const { settings, secretSource } = readSettings(commandLine, thisMachine(), log);
  // Loaded late, so that help and mistakes are answered at once and an early signal is heard.
  const starting = import("../node/start.ts").then(({ startNode }) => startNode(settings, log));

  const node = await Promise.race([starting, stopping.then(() => sleep(systemClock, START_GRACE_MS))]);
  if (!node) return;
  announce({ settings, node, secretSource }, mode, log);
  await stopping;
  await node.stop();
}

export async function run(args: string[]): Promise<number> {
  const commandLine = parseCommandLine(args, SERVER_OPTIONS, IGNORED_FLAGS);
  if (commandLine.wantsHelp) {
    console.log(commandHelp(INTRODUCTION, SERVER_OPTIONS));
    return 0;
  }
  const mode: OutputMode = {
    quiet: readFlag(commandLine, SERVER_OPTIONS.quiet),
    json: readFlag(commandLine, SERVER_OPTIONS.json),
    anonymous: readFlag(commandLine, SERVER_OPTIONS.anonymous),
  };
  const log = logFor(mode);
  try {
    await serve(commandLine, mode, log);
  } catch (error) {
    if (!(mode.json && error instanceof SetupError)) throw error;
    logFor({ json: true }).error("Cannot start", { cause: error.message });
    return 1;
  }
  log.info("Stopped");
  return 0;
}
