import { version } from "../../package.json";
import { paceGarbageCollection } from "../codec/garbage.ts";
import { systemClock } from "../common/clock.ts";
import { createLog } from "../common/log.ts";
import type { EdgeSettings, RunningEdge } from "../node/start-edge.ts";
import { endpointUrl, READY } from "./banner.ts";
import { EDGE_OPTIONS, readEdgeSettings } from "./edge-settings.ts";
import { parseCommandLine } from "./flags.ts";
import { columns, commandHelp } from "./help.ts";
import { logFor, type OutputMode, runNode } from "./output.ts";
import { readOutputMode, thisMachine } from "./settings.ts";
import { stopRequested } from "./signals.ts";

const INTRODUCTION = `Usage: bunker edge [FLAGS] UPSTREAM_URL

Serves another S3 store from a cache on local drives. Writes go through to that store.

  BUNKER_CACHE_DRIVES=/mnt/ssd{1...2} bunker edge https://s3.example.com`;

function announce(settings: EdgeSettings, node: RunningEdge, { json, anonymous }: OutputMode): void {
  const endpoint = endpointUrl({ settings, node });
  const upstream = anonymous ? "hidden" : settings.upstream.origin;
  const drives = settings.drives.join(", ");
  if (json) createLog("json", console.log).info(READY, { version, endpoint, upstream, drives });
  else
    console.log(
      `${READY} (version ${version})\n\n${columns([
        ["Endpoint", endpoint],
        ["Upstream", upstream],
        ["Cache", drives],
      ])}`,
    );
}

export async function run(args: string[]): Promise<number> {
  const commandLine = parseCommandLine(args, EDGE_OPTIONS);
  if (commandLine.wantsHelp) {
    console.log(commandHelp(INTRODUCTION, EDGE_OPTIONS));
    return 0;
  }
  const mode = readOutputMode(commandLine);
  const log = logFor(mode);
  const signalled = stopRequested(systemClock, log);
  return runNode(mode, log, async () => {
    const settings = readEdgeSettings(commandLine, thisMachine(), log);
    paceGarbageCollection();
    const { startEdge } = await import("../node/start-edge.ts");
    const edge = await startEdge(settings, log);
    if (!mode.quiet) announce(settings, edge, mode);
    await signalled;
    await edge.stop();
  });
}
