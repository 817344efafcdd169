import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { admin, api, hasStatus, unlessMissing } from "../client/api.ts";
import { element, textOf, type Xml } from "../client/xml.ts";
import { counted, formatBytes } from "../format.ts";
import { useDesk, useLoad } from "../hooks.ts";
import { Check, Input, Select } from "../parts/controls.tsx";
import { Dialog, type Entered } from "../parts/dialog.tsx";
import { Badge } from "../parts/layout.tsx";
import { Name } from "../parts/name.tsx";
import type { Column } from "../parts/table.tsx";
import type { PanelProps } from "./panel.ts";
import { describeOthers, listRules, prefixOf, type RuleDocument, withPrefix, withTexts } from "./rules.ts";
import { KeptParts, PREFIX_COLUMN, type RuleDialogProps, RulesPanel, STATUS_COLUMN } from "./rules-panel.tsx";

const REPLICATION: RuleDocument = { subresource: "replication", root: "ReplicationConfiguration", rule: "Rule" };
const REFRESH_MS = 5000;
const DESTINATION = "Destination/Bucket";
/** Each with whether a new rule has it on. */
const SWITCHES = [
  ["ExistingObjectReplication/Status", "Copy the objects that are already there", true],
  ["DeleteMarkerReplication/Status", "Pass on delete markers", true],
  ["DeleteReplication/Status", "Pass on the deletion of versions, for good", false],
  ["SourceSelectionCriteria/ReplicaModifications/Status", "Pass on changes to replicas", false],
  ["Status", "Enabled", true],
] as const;
const SHOWN = ["ID", "Priority", DESTINATION, ...SWITCHES.map(([path]) => path)];

interface Target {
  arn: string;
  endpoint: string;
  targetbucket: string;
  isOnline: boolean;
}

interface Figures {
  replicationCount: number;
  completedReplicationSize: number;
  pendingReplicationCount: number;
  failedReplicationCount: number;
  lastError?: string;
}

function useTargets(bucket: string, everyMs?: number): Target[] {
  const mayList = useDesk().may("admin:GetBucketTarget");
  const load = async (): Promise<Target[]> => (mayList ? admin("GET", "list-remote-targets", { bucket }) : []);
  return useLoad(load, [bucket], everyMs).value ?? [];
}

function placeOf({ endpoint, targetbucket }: Target): string {
  return `${endpoint}/${targetbucket}`;
}

/** Resolves to its ARN. */
function addTarget(bucket: string, entered: Entered): Promise<string> {
  const url = new URL(entered.text("url"));
  if (!/^https?:$/.test(url.protocol) || url.pathname !== "/")
    throw new Error("The address is an http or https URL without a path.");
  const target = {
    endpoint: url.host,
    secure: url.protocol === "https:",
    targetbucket: entered.text("bucket"),
    region: entered.text("region"),
    credentials: { accessKey: entered.text("accessKey"), secretKey: entered.exact("secretKey") },
    type: "replication",
  };
  return admin("PUT", "set-remote-target", { bucket }, target);
}

function TargetFields(): VNode {
  return (
    <>
      <Input label="Address" name="url" type="url" placeholder="https://s3.example.com" required />
      <div class="pair">
        <Input label="Bucket there" name="bucket" required />
        <Input label="Region" name="region" placeholder="us-east-1" />
        <Input label="Access key" name="accessKey" required />
        <Input label="Secret key" name="secretKey" type="password" autocomplete="new-password" required />
      </div>
    </>
  );
}

function ReplicationDialog({ bucket, rule: stored, rules, save }: RuleDialogProps): VNode {
  const targets = useTargets(bucket);
  const [destination, setDestination] = useState(textOf(stored, DESTINATION));
  const priority = Math.max(0, ...rules.map((other) => Number(textOf(other, "Priority")))) + 1;
  const rule = stored ?? element("Rule", [element("Priority", priority), element("Filter")]);
  const isOn = (path: string, atFirst: boolean): boolean => (stored ? textOf(stored, path) === "Enabled" : atFirst);
  const options = new Map([["", "A new target"], ...targets.map((target) => [target.arn, placeOf(target)] as const)]);
  if (!options.has(destination)) options.set(destination, destination);

  async function submit(entered: Entered): Promise<void> {
    const switches = Object.fromEntries(SWITCHES.map(([path]) => [path, entered.has(path) ? "Enabled" : "Disabled"]));
    const arn = destination || (await addTarget(bucket, entered));
    const edited = withTexts(rule, { ID: entered.text("id"), [DESTINATION]: arn, ...switches });
    await save(withPrefix(edited, entered.edited("prefix", prefixOf(rule))));
  }
  return (
    <Dialog title={stored ? "Edit the replication rule" : "New replication rule"} action="Save" onSubmit={submit}>
      <div class="pair">
        <Input label="Name" name="id" defaultValue={textOf(rule, "ID")} required />
        <Input label="Prefix" name="prefix" placeholder="The whole bucket" defaultValue={prefixOf(rule)} />
      </div>
      {options.size > 1 && (
        <Select label="Target" name="target" options={[...options]} initial={destination} onChange={setDestination} />
      )}
      {!destination && <TargetFields />}
      <div class="field">
        {SWITCHES.map(([path, label, atFirst]) => (
          <Check key={path} name={path} label={label} defaultChecked={isOn(path, atFirst)} />
        ))}
      </div>
      <KeptParts parts={describeOthers(rule, SHOWN)} />
    </Dialog>
  );
}

function Progress({ figures }: { figures: Figures | undefined }): VNode | null {
  if (!figures) return null;
  const { replicationCount, completedReplicationSize, pendingReplicationCount, failedReplicationCount, lastError } =
    figures;
  const sent = `${counted(replicationCount, "change")} sent, ${formatBytes(completedReplicationSize)}`;
  return (
    <small>
      <Name of={`${sent}; ${pendingReplicationCount} waiting, ${failedReplicationCount} failed. ${lastError ?? ""}`} />
    </small>
  );
}

export function Replication(props: PanelProps): VNode {
  const { bucket } = props;
  const targets = useTargets(bucket, REFRESH_MS);
  type Metrics = { currStats: { Stats: Record<string, Figures> } };
  const metrics = useLoad(
    () => api<Metrics>("GET", "s3", { bucket, "replication-metrics": 2 }).catch(unlessMissing),
    [bucket],
    REFRESH_MS,
  );

  const targetOf = (rule: Xml): VNode => {
    const arn = textOf(rule, DESTINATION);
    const target = targets.find((one) => one.arn === arn);
    return (
      <>
        <Name of={target ? placeOf(target) : arn} />{" "}
        {target?.isOnline === false && <Badge tone="bad">Unreachable</Badge>}
        <Progress figures={metrics.value?.currStats.Stats[arn]} />
      </>
    );
  };
  /** A target holds a secret, so it does not outlive its last rule. With the bucket's last rule it has already gone. */
  async function removeTarget(rule: Xml): Promise<void> {
    const arn = textOf(rule, DESTINATION);
    if ((await listRules(bucket, REPLICATION)).some((other) => textOf(other, DESTINATION) === arn)) return;
    await admin("DELETE", "remove-remote-target", { bucket, arn }).catch((error: unknown) => {
      if (!hasStatus(error, 403, 404)) throw error;
    });
  }
  const columns: Column<Xml>[] = [PREFIX_COLUMN, { title: "Target", isMinor: true, cell: targetOf }, STATUS_COLUMN];
  return (
    <RulesPanel
      {...props}
      title="Replication"
      about="Copies every new version to a bucket elsewhere. Both buckets need versioning."
      kind={REPLICATION}
      nameOf={(rule) => textOf(rule, "ID")}
      columns={columns}
      RuleDialog={ReplicationDialog}
      consequence="What has been copied stays at the target."
      afterRemoval={removeTarget}
    />
  );
}
