import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import type { Log, LogFields } from "../common/log.ts";
import type { RunningNode } from "../node/running-node.ts";
import { READY } from "./banner.ts";
import type { Variables } from "./environment.ts";

export type NodeReport = Pick<RunningNode, "pools" | "faultyDrives"> & {
  /** Its URL. */
  console?: string;
};

/** A `bunker server` process of our own, whose log is passed on. */
export interface ChildNode {
  pid: number;
  /** Stays pending if the process ends before it serves. */
  ready: Promise<NodeReport>;
  exited: Promise<number>;
  stop(): Promise<number>;
}

interface LogLine {
  time?: string;
  level: keyof Log;
  message: string;
}

/** The runtime's own last words, after a crash, are not JSON. */
function parseLine(line: string): LogLine {
  try {
    const parsed = JSON.parse(line) as LogLine;
    if (["info", "warn", "error"].includes(parsed.level)) return parsed;
  } catch {
    return { level: "error", message: line };
  }
  return { level: "info", message: line };
}

export function startChildNode(name: string, args: string[], variables: Variables, log: Log): ChildNode {
  const script = Bun.isStandaloneExecutable ? [] : ["--no-env-file", "--config=/dev/null", Bun.main];
  const child = Bun.spawn([process.execPath, ...script, "server", "--json", ...args], {
    // It hears of a Ctrl-C only through us, and does not outlive us even if we are killed.
    detached: true,
    env: { ...variables, BUN_FEATURE_FLAG_NO_ORPHANS: "1" },
    stdin: "ignore",
    stderr: "pipe",
  });
  const ready = Promise.withResolvers<NodeReport>();
  const relay = async (stream: ReadableStream<Uint8Array>): Promise<void> => {
    for await (const line of createInterface({ input: Readable.from(stream) })) {
      const { time: _time, level, message, ...fields } = parseLine(line);
      if (message === READY) ready.resolve(fields as NodeReport);
      else log[level](message, { from: name, ...(fields as LogFields) });
    }
  };
  const exited = Promise.all([child.exited, relay(child.stdout), relay(child.stderr)]).then(([exitCode]) => exitCode);
  return {
    pid: child.pid,
    ready: ready.promise,
    exited,
    stop(): Promise<number> {
      child.kill("SIGTERM");
      // Someone trying the cluster out may have frozen it.
      child.kill("SIGCONT");
      return exited;
    },
  };
}
