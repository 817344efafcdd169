/** `mc admin scanner status`. Bunker counts what the scanner reads, and does not time it. */
import { sleep } from "../common/clock.ts";
import { defineCall } from "../grid/definitions.ts";
import { notImplemented } from "../s3/errors.ts";
import type { OwnReply } from "../s3/own-routes.ts";
import { repeat } from "../services/context.ts";
import type { ScannerCounters } from "../services/scanner/usage-source.ts";
import { type AdminRequest, type AdminRoute, adminRoute } from "./api.ts";
import type { AdminContext } from "./context.ts";
import { type NodeAnswer, problemsOf } from "./fleet.ts";
import { countParameter, durationParameter, timestamp } from "./go-values.ts";

const SCANNER_METRICS = 1;
const SAMPLE_EVERY_MS = 5000;
const MINUTE_MS = 60_000;
const SHORTEST_INTERVAL_MS = 1000;
/** MinIO's name for each. */
const OPERATIONS = {
  ScanObject: "objectsScanned",
  ApplyVersion: "versionsScanned",
  ScanFolder: "directoriesScanned",
} as const;

interface Activity {
  now: ScannerCounters;
  /** Absent in the first minute. */
  minuteAgo?: ScannerCounters;
}

const scannerActivity = defineCall<void, Activity>(171, "admin.scannerActivity");

function describe(nodes: Activity[], at: number): { scanner: object } {
  const total = (of: (node: Activity) => number): number => nodes.reduce((sum, node) => sum + Math.max(0, of(node)), 0);
  const each = (value: (counter: keyof ScannerCounters) => unknown): object =>
    Object.fromEntries(Object.entries(OPERATIONS).map(([name, counter]) => [name, value(counter)]));
  const scanner = {
    collected: timestamp(at),
    ongoing_buckets: total(({ now }) => now.bucketScansStarted - now.bucketScansFinished),
    life_time_ops: each((counter) => total(({ now }) => now[counter])),
    last_minute: {
      actions: each((counter) => ({
        count: total(({ now, minuteAgo }) => now[counter] - (minuteAgo?.[counter] ?? 0)),
      })),
    },
  };
  return { scanner };
}

/** By type, the live metrics that are of the whole deployment. */
export type OtherMetrics = ReadonlyMap<number, (query: URLSearchParams) => Promise<object>>;

export function scannerStatusRoute(context: AdminContext, others: OtherMetrics): AdminRoute {
  const { fleet, usage, clock, draining } = context;
  const samples: ScannerCounters[] = [];
  let minuteAgo: ScannerCounters | undefined;
  void context.serving.then(() =>
    repeat(context, "scanner status", SAMPLE_EVERY_MS, async () => {
      if (samples.push(await usage.counters()) >= MINUTE_MS / SAMPLE_EVERY_MS) minuteAgo = samples.shift();
    }),
  );
  const activity = fleet.offer(scannerActivity, async () => ({ now: await usage.counters(), minuteAgo }));

  function report(answers: NodeAnswer<Activity>[], byHost: boolean): object {
    const heard = answers.flatMap((answer) => (answer.ok ? [answer] : []));
    const ofEach = heard.map(({ host, reply }) => [host, describe([reply], clock.now())]);
    return {
      errors: problemsOf(answers),
      hosts: heard.map(({ host }) => host),
      aggregated: describe(
        heard.map(({ reply }) => reply),
        clock.now(),
      ),
      by_host: byHost ? Object.fromEntries(ofEach) : undefined,
    };
  }

  async function handle({ query, signal }: AdminRequest): Promise<OwnReply> {
    const type = countParameter(query, "types") ?? SCANNER_METRICS;
    const other = others.get(type);
    if (type !== SCANNER_METRICS && !other)
      throw notImplemented("live metrics other than the scanner's and a resync's");
    const rounds = countParameter(query, "n") ?? Number.POSITIVE_INFINITY;
    const intervalMs = Math.max(SHORTEST_INTERVAL_MS, durationParameter(query, "interval", 60 * MINUTE_MS) ?? 0);
    const hosts = (query.get("hosts") ?? "").split(",").filter(Boolean);
    async function sample(): Promise<object> {
      if (other) return { hosts: [fleet.host], aggregated: await other(query) };
      const answers = (await activity.askAll()).filter(({ host }) => hosts.length === 0 || hosts.includes(host));
      return report(answers, query.get("by-host") === "true");
    }
    const first = await sample();
    async function* body(): AsyncGenerator<Uint8Array> {
      for (let round = 1; !signal.aborted; round++) {
        const final = round >= rounds;
        yield Buffer.from(`${JSON.stringify({ ...(round === 1 ? first : await sample()), final })}\n`);
        if (final) return;
        await sleep(clock, intervalMs, signal);
      }
    }
    return { status: 200, headers: { "Content-Type": "application/json" }, body: body(), until: draining };
  }

  return adminRoute({ method: "GET", path: "/metrics", action: "admin:ServerInfo", handle });
}
