import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { DriveInfo, ServerInfo } from "../../../admin/info-report.ts";
import type { SetReport } from "../../../admin/overview-report.ts";
import { admin } from "../client/api.ts";
import { counted, formatBytes, formatNumber, formatTime, sum } from "../format.ts";
import { useDesk, useLoad, useTask } from "../hooks.ts";
import { Button } from "../parts/controls.tsx";
import { Card } from "../parts/layout.tsx";
import { Problem } from "../parts/states.tsx";

const REPAIRS_EVERY_MS = 5000;
const CHECK_POLL_MS = 300;

interface CheckStatus {
  summary: "running" | "finished" | "stopped";
  detail?: string;
  totals: Record<"objects" | "bytes" | "damaged" | "repaired" | "incomplete", number>;
}

/** Keys spread evenly over sets, so a set's share of all versions estimates what its drive must copy. */
function Refill({ drive, expected }: { drive: DriveInfo; expected: number }): VNode {
  const { endpoint, heal_info: progress } = drive;
  const total = Math.max(expected, progress?.items_healed ?? 0);
  return (
    <div class="field">
      <span>Refilling {endpoint}</span>
      <progress
        aria-label={`Refilling ${endpoint}`}
        max={total || 1}
        value={expected > 0 ? progress?.items_healed : undefined}
      />
      <small>
        {progress
          ? `${formatNumber(progress.items_healed)}${expected > 0 ? ` of about ${formatNumber(total)}` : ""} copied, ${formatBytes(progress.bytes_done)}, since ${formatTime(progress.started)}.`
          : "Waiting to begin."}
      </small>
    </div>
  );
}

function Repairs(): VNode | null {
  type Repaired = { mrf: Record<string, { items_healed: number; bytes_healed: number }> };
  const { value } = useLoad(() => admin<Repaired>("POST", "background-heal/status"), [], REPAIRS_EVERY_MS);
  if (!value) return null;
  const nodes = Object.values(value.mrf);
  const [count, bytes] = [sum(nodes, (node) => node.items_healed), sum(nodes, (node) => node.bytes_healed)];
  return <p class="muted">{`Repaired since the nodes started: ${counted(count, "object")}, ${formatBytes(bytes)}.`}</p>;
}

function describeCheck({ summary, detail = "", totals }: CheckStatus): string {
  const { objects, bytes, damaged, repaired, incomplete } = totals;
  const stage = { running: "Checking", finished: "Check finished", stopped: "Check stopped" }[summary];
  const outcome = `${formatNumber(damaged)} damaged, ${formatNumber(repaired)} repaired, ${formatNumber(incomplete)} still incomplete`;
  return `${stage}: ${counted(objects, "object")}, ${formatBytes(bytes)}; ${outcome}. ${detail}`;
}

export function Healing({ info, sets }: { info: ServerInfo; sets: SetReport[] }): VNode {
  const { may } = useDesk();
  const task = useTask();
  const [clientToken, setToken] = useState<string>();
  const [status, setStatus] = useState<CheckStatus>();
  async function poll(): Promise<void> {
    if (!clientToken) return;
    const next = await admin<CheckStatus>("POST", "heal/", { clientToken });
    setStatus(next);
    if (next.summary !== "running") setToken(undefined);
  }
  const polling = useLoad(poll, [clientToken], clientToken ? CHECK_POLL_MS : undefined);
  const start = async (): Promise<void> =>
    setToken(
      (await admin<{ clientToken: string }>("POST", "heal/", { forceStart: "true" }, { recursive: true })).clientToken,
    );
  const stop = (): Promise<void> => admin("POST", "heal/", { forceStop: "true" });

  const refilling = info.servers.flatMap(({ drives }) => drives).filter(({ healing }) => healing);
  const expected = Math.round(((info.versions.count ?? 0) + (info.deletemarkers.count ?? 0)) / sets.length);
  const button = may("admin:Heal") && (
    <Button disabled={task.isBusy} onClick={() => task.run(clientToken ? stop : start)}>
      {clientToken ? "Stop the check" : "Check every object"}
    </Button>
  );
  return (
    <Card
      title="Healing"
      about={refilling.length === 0 && "No drive is being refilled. One that is replaced begins by itself."}
      actions={button}
    >
      {refilling.map((drive) => (
        <Refill key={drive.endpoint} drive={drive} expected={expected} />
      ))}
      {status && <output>{describeCheck(status)}</output>}
      <Problem error={task.error ?? polling.error} />
      {may("admin:Heal") && <Repairs />}
    </Card>
  );
}
