import type { VNode } from "preact";
import type { NodeInfo, ServerInfo } from "../../../admin/info-report.ts";
import type { SetReport } from "../../../admin/overview-report.ts";
import { admin } from "../client/api.ts";
import { counted, formatBytes, formatDuration, sum } from "../format.ts";
import { useLoad } from "../hooks.ts";
import { Icon } from "../parts/icon.tsx";
import { Badge, Card, Page, type Tone } from "../parts/layout.tsx";
import { Loaded } from "../parts/states.tsx";
import { type Column, Table } from "../parts/table.tsx";
import { Healing } from "./healing.tsx";
import { SetMap } from "./set-map.tsx";
import { Traffic } from "./traffic.tsx";

const REFRESH_MS = 3000;

const NODE_COLUMNS: Column<NodeInfo>[] = [
  { title: "Node", cell: ({ endpoint }) => endpoint },
  {
    title: "State",
    cell: ({ state }) => (
      <Badge tone={state === "online" ? "good" : "bad"}>{state === "online" ? "Online" : "Offline"}</Badge>
    ),
  },
  {
    title: "Drives",
    kind: "number",
    cell: ({ drives }) => `${drives.filter(({ state }) => state === "ok").length} of ${drives.length}`,
  },
  {
    title: "Free",
    kind: "number",
    isMinor: true,
    cell: ({ state, drives }) => state === "online" && formatBytes(sum(drives, ({ availspace }) => availspace)),
  },
  {
    title: "Up for",
    kind: "number",
    isMinor: true,
    cell: ({ uptime }) => uptime !== undefined && formatDuration(uptime),
  },
  { title: "Version", kind: "number", isMinor: true, cell: ({ version }) => version },
];

function verdictOf({ servers, backend }: ServerInfo, sets: SetReport[]): [Tone, string] {
  const failing = (spare: "spareForReads" | "spareForWrites"): number => sets.filter((set) => set[spare] < 0).length;
  const healing = servers.flatMap(({ drives }) => drives).filter((drive) => drive.healing).length;
  const offline = `${counted(backend.offlineDisks, "drive")} offline`;
  if (failing("spareForReads") > 0)
    return ["bad", `${counted(failing("spareForReads"), "set")} cannot serve reads, with ${offline}.`];
  if (failing("spareForWrites") > 0)
    return ["bad", `${counted(failing("spareForWrites"), "set")} cannot take writes, with ${offline}.`];
  if (backend.offlineDisks > 0) return ["warn", `Reads and writes work, with ${offline}.`];
  if (healing > 0) return ["warn", `Reads and writes work, with ${counted(healing, "drive")} being refilled.`];
  return [
    "good",
    `All is well: ${counted(backend.onlineDisks, "drive")} online on ${counted(servers.length, "node")}.`,
  ];
}

export function Health(): VNode {
  const health = useLoad(
    () => Promise.all([admin<ServerInfo>("GET", "info"), admin<SetReport[]>("GET", "set-health")]),
    [],
    REFRESH_MS,
  );
  const show = ([info, sets]: [ServerInfo, SetReport[]]): VNode => {
    const [tone, verdict] = verdictOf(info, sets);
    const nodes = info.servers.toSorted((a, b) => a.endpoint.localeCompare(b.endpoint, "en", { numeric: true }));
    return (
      <>
        <output class={`note ${tone}`}>
          <Icon name={tone === "good" ? "check" : "alert"} />
          <span>{verdict}</span>
        </output>
        <SetMap nodes={nodes} sets={sets} />
        <Traffic />
        <Healing info={info} sets={sets} />
        <Card title="Nodes">
          <Table rows={nodes} columns={NODE_COLUMNS} keyOf={({ endpoint }) => endpoint} />
        </Card>
      </>
    );
  };
  return (
    <Page title="Health">
      <Loaded load={health}>{show}</Loaded>
    </Page>
  );
}
