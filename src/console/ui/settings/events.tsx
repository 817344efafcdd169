import type { VNode } from "preact";
import type { ServerInfo } from "../../../admin/info-report.ts";
import { admin } from "../client/api.ts";
import { all, element, find, textOf, type Xml } from "../client/xml.ts";
import { useDesk, useLoad } from "../hooks.ts";
import { Choices, Input } from "../parts/controls.tsx";
import { Dialog, type Entered } from "../parts/dialog.tsx";
import { Names } from "../parts/layout.tsx";
import { Name } from "../parts/name.tsx";
import type { Column } from "../parts/table.tsx";
import type { PanelProps } from "./panel.ts";
import type { RuleDocument } from "./rules.ts";
import { type RuleDialogProps, RulesPanel } from "./rules-panel.tsx";

const NOTIFICATION: RuleDocument = {
  subresource: "notification",
  root: "NotificationConfiguration",
  rule: "QueueConfiguration",
};
const EVENTS: ReadonlyMap<string, string> = new Map([
  ["s3:ObjectCreated:*", "Created"],
  ["s3:ObjectRemoved:*", "Deleted"],
  ["s3:ObjectAccessed:*", "Read"],
  ["s3:ObjectTagging:*", "Tagged"],
  ["s3:LifecycleExpiration:*", "Expired"],
  ["s3:LifecycleTransition", "Moved to a tier"],
  ["s3:Replication:*", "Replicated, or not"],
]);

function describeEvent(event: string): string {
  return EVENTS.get(event) ?? event;
}

function eventsOf(rule: Xml | undefined): string[] {
  return all(rule, "Event").map(({ text }) => text);
}

function filterOf(rule: Xml | undefined, name: string): string {
  const filters = all(find(rule, "Filter/S3Key"), "FilterRule");
  return textOf(
    filters.find((filter) => textOf(filter, "Name").toLowerCase() === name),
    "Value",
  );
}

const COLUMNS: Column<Xml>[] = [
  { title: "Events", cell: (rule) => <Names of={eventsOf(rule).map(describeEvent)} /> },
  {
    title: "Keys",
    isMinor: true,
    cell: (rule) => <Name of={`${filterOf(rule, "prefix")}*${filterOf(rule, "suffix")}`} />,
  },
];

function EventDialog({ rule, save }: RuleDialogProps): VNode {
  const { may } = useDesk();
  const { value: targets } = useLoad(
    async () => (may("admin:ServerInfo") ? (await admin<ServerInfo>("GET", "info")).sqsARN : undefined),
    [],
  );
  async function submit(entered: Entered): Promise<void> {
    const events = entered.list("events").map((event) => element("Event", event));
    if (events.length === 0) throw new Error("Choose at least one event.");
    const filters = ["prefix", "suffix"].flatMap((name) => {
      const value = entered.edited(name, filterOf(rule, name));
      return value ? element("FilterRule", [element("Name", name), element("Value", value)]) : [];
    });
    const filter = filters.length > 0 ? element("Filter", [element("S3Key", filters)]) : undefined;
    await save(
      element(NOTIFICATION.rule, [find(rule, "Id"), element("Queue", entered.text("target")), ...events, filter]),
    );
  }
  return (
    <Dialog title={rule ? "Edit the event rule" : "New event rule"} action="Save" onSubmit={submit}>
      <Input
        label="Target"
        name="target"
        list="targets"
        hint="Its ARN, such as arn:minio:sqs::primary:webhook."
        defaultValue={textOf(rule, "Queue")}
        required
      />
      <datalist id="targets">
        {targets?.map((arn) => (
          <option key={arn} value={arn} />
        ))}
      </datalist>
      {targets?.length === 0 && (
        <p class="note warn">
          The server has no targets yet. Add one first, with BUNKER_NOTIFY_WEBHOOK_ENDPOINT for example.
        </p>
      )}
      <Choices
        label="When an object is"
        name="events"
        offered={[...EVENTS.keys()]}
        chosen={rule ? eventsOf(rule) : ["s3:ObjectCreated:*"]}
        describe={describeEvent}
      />
      <div class="pair">
        <Input label="Prefix" name="prefix" defaultValue={filterOf(rule, "prefix")} />
        <Input label="Suffix" name="suffix" defaultValue={filterOf(rule, "suffix")} />
      </div>
    </Dialog>
  );
}

export function Events(props: PanelProps): VNode {
  return (
    <RulesPanel
      {...props}
      title="Events"
      about="Tells a webhook, a broker or a database what happens to objects."
      kind={NOTIFICATION}
      nameOf={(rule) => textOf(rule, "Queue")}
      columns={COLUMNS}
      RuleDialog={EventDialog}
      consequence="Its target hears of no more events. Those that are queued are still sent."
    />
  );
}
