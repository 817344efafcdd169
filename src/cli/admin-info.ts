import type { DriveInfo, ServerInfo } from "../admin/info-report.ts";
import { type AdminCommands, table } from "./admin-command.ts";
import { counted, size } from "./format.ts";

const TIME_UNITS = [
  ["day", 86_400],
  ["hour", 3600],
  ["minute", 60],
] as const;

function age(seconds: number): string {
  const [unit, length] = TIME_UNITS.find(([, unitSeconds]) => seconds >= 2 * unitSeconds) ?? ["second", 1];
  return counted(Math.floor(seconds / length), unit);
}

function driveRow(drive: DriveInfo): (string | undefined)[] {
  const { endpoint, pool_index, set_index, state, healing, heal_info, problem, availspace, totalspace } = drive;
  const note = heal_info ? `${counted(heal_info.items_healed, "object")} copied so far` : problem;
  const space =
    availspace === undefined || totalspace === undefined ? undefined : `${size(availspace)} of ${size(totalspace)}`;
  return [endpoint, `${pool_index + 1}/${set_index + 1}`, healing ? "filling" : state, space, note];
}

function drawInfo({ servers, backend, buckets, objects, usage, deploymentID, region, mode }: ServerInfo): string {
  const nodes = servers.toSorted((a, b) => a.endpoint.localeCompare(b.endpoint, "en", { numeric: true }));
  const nodeRows = nodes.map(({ endpoint, state, version, uptime }) => [
    endpoint,
    state,
    version,
    uptime === undefined ? undefined : age(uptime),
  ]);
  const contents =
    usage.error ??
    `${size(usage.size ?? 0)} in ${counted(objects.count ?? 0, "object")} and ${counted(buckets.count ?? 0, "bucket")}.`;
  const summary = [
    `Deployment ${deploymentID}${region && `, region ${region}`}${mode === "online" ? "" : ", starting"}.`,
    `${counted(backend.onlineDisks, "drive")} online, ${backend.offlineDisks} offline, parity EC:${backend.standardSCParity}.`,
    contents,
  ];
  return [
    table(["NODE", "STATE", "VERSION", "UPTIME"], nodeRows),
    table(
      ["DRIVE", "POOL/SET", "STATE", "FREE", "NOTE"],
      nodes.flatMap(({ drives }) => drives.map(driveRow)),
    ),
    summary.join("\n"),
  ].join("\n\n");
}

export const INFO_COMMANDS: AdminCommands = {
  info: {
    usage: "",
    summary: "Show the nodes, the drives and what they hold",
    async run({ api }) {
      const value = await api.json<ServerInfo>("GET", "/info");
      return { text: drawInfo(value), value };
    },
  },
};
