/** Each erasure set with its drives, grouped by the node that they are in. */
import type { VNode } from "preact";
import type { DriveInfo, NodeInfo } from "../../../admin/info-report.ts";
import type { SetReport } from "../../../admin/overview-report.ts";
import { counted, formatBytes } from "../format.ts";
import { useDesk } from "../hooks.ts";
import { Dialog } from "../parts/dialog.tsx";
import { Icon } from "../parts/icon.tsx";
import { Badge, Card, Facts, type Tone } from "../parts/layout.tsx";

function conditionOf({ state, healing }: DriveInfo): [Tone, string] {
  if (state !== "ok") return ["bad", state === "faulty" ? "Faulty" : "Offline"];
  return healing ? ["warn", "Healing"] : ["good", "Online"];
}

function Drive({ drive }: { drive: DriveInfo }): VNode {
  const { open } = useDesk();
  const { endpoint, path, uuid, problem, usedspace = 0, totalspace } = drive;
  const [tone, condition] = conditionOf(drive);
  const percent = totalspace ? Math.round((100 * usedspace) / totalspace) : 0;
  const used = totalspace !== undefined && `${formatBytes(usedspace)} of ${formatBytes(totalspace)}`;
  const showFacts = (): void =>
    open(
      <Dialog title="Drive">
        <Facts
          of={[
            ["Place", endpoint],
            ["State", condition],
            ["Cause", problem],
            ["Used", used],
            ["Id", uuid],
          ]}
        />
      </Dialog>,
    );
  return (
    <button
      type="button"
      class={`drive ${tone}`}
      aria-label={`${endpoint}: ${condition}`}
      title={endpoint}
      onClick={showFacts}
    >
      <span class="row nowrap tight">
        <Icon name={tone === "good" ? "check" : tone === "warn" ? "refresh" : "alert"} />
        <b>{path.split("/").at(-1)}</b>
      </span>
      <small>{tone === "good" ? `${percent}% used` : condition}</small>
      <span class="track">
        <span class="level" style={{ width: `${percent}%` }} />
      </span>
    </button>
  );
}

function Margin({ spare, work }: { spare: number; work: "Reads" | "Writes" }): VNode {
  if (spare < 0) return <Badge tone="bad">{`${work} have stopped`}</Badge>;
  if (spare === 0) return <Badge tone="warn">{`${work} stop at the next failure`}</Badge>;
  return <Badge tone="good">{`${work} survive ${counted(spare, "more failure")}`}</Badge>;
}

export function SetMap({ nodes, sets }: { nodes: NodeInfo[]; sets: SetReport[] }): VNode {
  const hasPools = sets.some(({ pool }) => pool > 0);
  return (
    <Card title="Erasure sets">
      {sets.map(({ pool, set, parity, spareForReads, spareForWrites }) => {
        const members = nodes
          .map(({ endpoint, drives }) => ({
            endpoint,
            drives: drives.filter((drive) => drive.pool_index === pool && drive.set_index === set),
          }))
          .filter(({ drives }) => drives.length > 0);
        const title = hasPools ? `Pool ${pool + 1}, set ${set + 1}` : `Set ${set + 1}`;
        return (
          <section key={title} class="set" aria-label={title}>
            <header class="row">
              <h3>{title}</h3>
              <small>{`${members.flatMap(({ drives }) => drives).length - parity} data + ${parity} parity`}</small>
              <span class="spacer" />
              <Margin work="Reads" spare={spareForReads} />
              <Margin work="Writes" spare={spareForWrites} />
            </header>
            <div class="members">
              {members.map(({ endpoint, drives }) => (
                <div key={endpoint} class="member">
                  <small>{endpoint}</small>
                  <div class="row">
                    {drives.map((drive) => (
                      <Drive key={drive.endpoint} drive={drive} />
                    ))}
                  </div>
                </div>
              ))}
            </div>
          </section>
        );
      })}
    </Card>
  );
}
