import type { ServiceAction } from "../admin/service.ts";
import { paceGarbageCollection } from "../codec/garbage.ts";
import { sleep, systemClock } from "../common/clock.ts";
import { errorMessage, ignore } from "../common/errors.ts";
import { createLog, type Log } from "../common/log.ts";
import type { NodeHost } from "../node/node-parts.ts";
import { announce } from "./banner.ts";
import { warnOfMistakenDrives } from "./drive-warnings.ts";
import { type CommandLine, parseCommandLine } from "./flags.ts";
import { commandHelp } from "./help.ts";
import { withImportHint } from "./import-hint.ts";
import { logFor, type OutputMode, runNode } from "./output.ts";
import { IGNORED_FLAGS, SERVER_OPTIONS } from "./server-options.ts";
import { readOutputMode, readSettings, thisMachine } from "./settings.ts";
import { stopRequested } from "./signals.ts";

const INTRODUCTION = `Usage: bunker server [FLAGS] [DRIVE...]

A drive is a folder, or in a cluster a URL. A range such as {1...4} stands for several drives,
and each argument with a range is a pool.

  bunker server                                    four folders under ./data
  bunker server /mnt/disk{1...16}                  one machine
  bunker server http://host{1...4}/export{1...4}   the same command on each of four nodes`;

/** How long a stop waits for start-up, which may itself be waiting for other nodes. Cutting it off is safe. */
const START_GRACE_MS = 1000;

/** The console's log, and the same lines as JSON for whoever listens. `--quiet` holds only for the console. */
function sharedLog(mode: OutputMode): { log: Log } & Pick<NodeHost, "onLogLine"> {
  const listeners: ((line: string) => void)[] = [];
  const printed = logFor(mode);
  const passedOn = logFor({ json: true, anonymous: mode.anonymous }, (line) => {
    for (const listener of listeners) listener(line);
  });
  const at =
    (level: keyof Log): Log[keyof Log] =>
    (message, fields): void => {
      printed[level](message, fields);
      passedOn[level](message, fields);
    };
  const log = { info: at("info"), warn: at("warn"), error: at("error") };
  return { log, onLogLine: (listener) => void listeners.push(listener) };
}

/** The files that settings come from may have changed since the start. */
function restartObstacle(commandLine: CommandLine): string | undefined {
  try {
    readSettings(commandLine, thisMachine(), createLog("text", ignore));
    return undefined;
  } catch (error) {
    return errorMessage(error);
  }
}

/** Keeps the process id, so that a supervisor sees no exit, and takes up a program that was replaced meanwhile. */
function startAgain(): void {
  const script = Bun.isStandaloneExecutable ? [] : [...process.execArgv, Bun.main];
  process.execve?.(process.execPath, [process.execPath, ...script, ...process.argv.slice(2)], process.env);
}

/** Resolves to what is to follow. A signal cancels a restart. */
async function serve(
  commandLine: CommandLine,
  mode: OutputMode,
  log: Log,
  onLogLine: NodeHost["onLogLine"],
): Promise<ServiceAction> {
  const ordered = Promise.withResolvers<ServiceAction>();
  const signalled = stopRequested(systemClock, log).then(() => "stop" as const);
  const ending = (): Promise<ServiceAction> => Promise.race([signalled, ordered.promise]);
  const { settings, secretSource, drivePatterns } = readSettings(commandLine, thisMachine(), log);
  warnOfMistakenDrives(settings.layout, log);
  const host: NodeHost = { onLogLine, order: ordered.resolve, restartObstacle: () => restartObstacle(commandLine) };
  paceGarbageCollection();
  // Loaded late, so that help and mistakes are answered at once and an early signal is heard.
  const starting = import("../node/start.ts")
    .then(({ startNode }) => startNode(settings, log, host))
    .catch((error: unknown) => {
      throw withImportHint(error, drivePatterns, settings.address.port);
    });

  const node = await Promise.race([starting, ending().then(() => sleep(systemClock, START_GRACE_MS))]);
  if (node) {
    announce({ settings, node, secretSource }, mode, logFor(mode));
    await ending();
    await node.stop();
  }
  return ending();
}

export async function run(args: string[]): Promise<number> {
  const commandLine = parseCommandLine(args, SERVER_OPTIONS, IGNORED_FLAGS);
  if (commandLine.wantsHelp) {
    console.log(commandHelp(INTRODUCTION, SERVER_OPTIONS));
    return 0;
  }
  const mode = readOutputMode(commandLine);
  const { log, onLogLine } = sharedLog(mode);
  return runNode(mode, log, async () => {
    if ((await serve(commandLine, mode, log, onLogLine)) === "restart") startAgain();
  });
}
