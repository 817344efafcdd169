import type { VNode } from "preact";
import type { UsageReport } from "../../../admin/usage-report.ts";
import { admin } from "../client/api.ts";
import { counted, formatBytes, formatTime } from "../format.ts";
import { useLoad } from "../hooks.ts";
import { Chart } from "../parts/chart.tsx";
import { Card } from "../parts/layout.tsx";
import { Loaded } from "../parts/states.tsx";
import type { Measure } from "./shares.ts";

const LEAST_SPAN_MS = 3600_000;

type Point = Record<Measure | "at", number>;

function describeChange(first: Point | undefined, now: Point, measure: Measure): string {
  if (!first) return "There is no history yet. The largest buckets are sampled every hour.";
  const change = now[measure] - first[measure];
  const amount = measure === "bytes" ? formatBytes(Math.abs(change)) : counted(Math.abs(change), "object");
  return `${change === 0 ? "No change" : `${change > 0 ? "Up" : "Down"} ${amount}`} since ${formatTime(first.at)}. Sampled every hour.`;
}

export function Growth({ report, measure }: { report: UsageReport; measure: Measure }): VNode {
  const { bucket, bytes, objects, scannedAt } = report;
  const history = useLoad(() => admin<Point[]>("GET", "usage-history", { bucket }), [bucket]);
  const now = { at: Math.max(Date.parse(scannedAt), (history.value?.at(-1)?.at ?? 0) + 1), bytes, objects };
  const show = (earlier: Point[]): VNode => {
    const points = [...earlier, now];
    const values = points.map((point) => point[measure]);
    return (
      <Chart
        label="Growth"
        unit={measure === "bytes" ? "bytes" : "count"}
        spanMs={LEAST_SPAN_MS}
        times={points.map(({ at }) => at)}
        series={[{ label: measure === "bytes" ? "Stored" : "Objects", colour: "main", values }]}
      />
    );
  };
  return (
    <Card title="Growth" about={history.value && describeChange(history.value[0], now, measure)}>
      <Loaded load={history}>{show}</Loaded>
    </Card>
  );
}
