import type { VNode } from "preact";
import { useRef } from "preact/hooks";
import type { NodeTraffic } from "../../../admin/overview-report.ts";
import { admin } from "../client/api.ts";
import { sum } from "../format.ts";
import { useLoad } from "../hooks.ts";
import { Chart } from "../parts/chart.tsx";
import { Card } from "../parts/layout.tsx";

const SAMPLE_MS = 2000;
const SPAN_MS = 2 * 60_000;

type Counter = Exclude<keyof NodeTraffic, "host" | "uptimeMs">;

interface Sample {
  at: number;
  nodes: NodeTraffic[];
}

/** By each node's own clock. One that was away or has restarted adds nothing, rather than a spike. */
function rateOf(counter: Counter, before: Sample | undefined, after: Sample): number {
  return sum(after.nodes, (node) => {
    const earlier = before?.nodes.find(({ host }) => host === node.host);
    if (!earlier || earlier.uptimeMs >= node.uptimeMs) return 0;
    return (1000 * Math.max(0, node[counter] - earlier[counter])) / (node.uptimeMs - earlier.uptimeMs);
  });
}

export function Traffic(): VNode {
  const kept = useRef<Sample[]>([]);
  async function addSample(): Promise<Sample[]> {
    const nodes = await admin<NodeTraffic[]>("GET", "traffic");
    const at = Date.now();
    kept.current = [...kept.current.filter((sample) => sample.at > at - SPAN_MS), { at, nodes }];
    return kept.current;
  }
  const { value: samples = [] } = useLoad(addSample, [], SAMPLE_MS);
  const rates = (counter: Counter): number[] =>
    samples.slice(1).map((sample, at) => rateOf(counter, samples[at], sample));
  const shared = { suffix: "/s", spanMs: SPAN_MS, times: samples.slice(1).map(({ at }) => at) };
  return (
    <div class="pair">
      <Card title="Requests" about="S3 requests to all nodes.">
        <Chart
          {...shared}
          label="Requests a second"
          unit="count"
          series={[
            { label: "Server errors", colour: "alarm", values: rates("serverErrors") },
            { label: "All", colour: "main", values: rates("requests") },
          ]}
        />
      </Card>
      <Card title="Throughput" about="A transfer counts when it ends.">
        <Chart
          {...shared}
          label="Bytes a second"
          unit="bytes"
          series={[
            { label: "In", colour: "main", values: rates("receivedBytes") },
            { label: "Out", colour: "second", values: rates("sentBytes") },
          ]}
        />
      </Card>
    </div>
  );
}
