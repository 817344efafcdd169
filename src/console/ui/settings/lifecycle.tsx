import type { VNode } from "preact";
import { admin } from "../client/api.ts";
import { element, textOf, type Xml } from "../client/xml.ts";
import { counted } from "../format.ts";
import { useDesk, useLoad } from "../hooks.ts";
import { Check, Input } from "../parts/controls.tsx";
import { Dialog, type Entered } from "../parts/dialog.tsx";
import { Name } from "../parts/name.tsx";
import type { Column } from "../parts/table.tsx";
import type { PanelProps } from "./panel.ts";
import { describeOthers, prefixOf, type RuleDocument, withPrefix, withTexts } from "./rules.ts";
import { KeptParts, PREFIX_COLUMN, type RuleDialogProps, RulesPanel, STATUS_COLUMN } from "./rules-panel.tsx";

const LIFECYCLE: RuleDocument = { subresource: "lifecycle", root: "LifecycleConfiguration", rule: "Rule" };
const NEW_RULE = element("Rule", [element("Status", "Enabled"), element("Filter")]);

const days = (text: string): string => counted(Number(text), "day");

/** In pairs, as the form shows them. */
const FIELDS: { path: string; label: string; isTier?: true; describe(text: string): string }[] = [
  {
    path: "Expiration/Days",
    label: "Delete objects after",
    describe: (text) => `Deletes objects after ${days(text)}`,
  },
  {
    path: "AbortIncompleteMultipartUpload/DaysAfterInitiation",
    label: "Abort uploads after",
    describe: (text) => `Aborts uploads after ${days(text)}`,
  },
  {
    path: "NoncurrentVersionExpiration/NoncurrentDays",
    label: "Delete older versions after",
    describe: (text) => `Deletes older versions after ${days(text)}`,
  },
  {
    path: "NoncurrentVersionExpiration/NewerNoncurrentVersions",
    label: "Older versions to keep",
    describe: (text) => `Keeps ${counted(Number(text), "older version")}`,
  },
  {
    path: "Transition/Days",
    label: "Move objects after",
    describe: (text) => `Moves objects after ${days(text)}`,
  },
  {
    path: "Transition/StorageClass",
    label: "Tier for objects",
    isTier: true,
    describe: (text) => `Moves objects to ${text}`,
  },
  {
    path: "NoncurrentVersionTransition/NoncurrentDays",
    label: "Move older versions after",
    describe: (text) => `Moves older versions after ${days(text)}`,
  },
  {
    path: "NoncurrentVersionTransition/StorageClass",
    label: "Tier for older versions",
    isTier: true,
    describe: (text) => `Moves older versions to ${text}`,
  },
];
const SHOWN = ["ID", "Status", ...FIELDS.map(({ path }) => path)];

function describe(rule: Xml): VNode {
  const known = FIELDS.flatMap(({ path, describe }) => (textOf(rule, path) ? describe(textOf(rule, path)) : []));
  return <Name of={[...known, ...describeOthers(rule, SHOWN)].join(". ").concat(".")} />;
}

const COLUMNS: Column<Xml>[] = [PREFIX_COLUMN, { title: "What it does", isMinor: true, cell: describe }, STATUS_COLUMN];

function LifecycleDialog({ rule: stored, save }: RuleDialogProps): VNode {
  const rule = stored ?? NEW_RULE;
  const { may } = useDesk();
  const { value: tiers } = useLoad(
    async () => (may("admin:ListTier") ? admin<{ Name: string }[]>("GET", "tier") : []),
    [],
  );
  function submit(entered: Entered): Promise<void> {
    const texts = Object.fromEntries(FIELDS.map(({ path }) => [path, entered.text(path)]));
    const edited = withTexts(rule, {
      ID: entered.text("id"),
      Status: entered.has("enabled") ? "Enabled" : "Disabled",
      ...texts,
    });
    return save(withPrefix(edited, entered.edited("prefix", prefixOf(rule))));
  }
  return (
    <Dialog title={stored ? "Edit the lifecycle rule" : "New lifecycle rule"} action="Save" onSubmit={submit}>
      <div class="pair">
        <Input label="Name" name="id" defaultValue={textOf(rule, "ID")} required />
        <Input label="Prefix" name="prefix" placeholder="The whole bucket" defaultValue={prefixOf(rule)} />
        {FIELDS.map(({ path, label, isTier }) => (
          <Input
            key={path}
            label={label}
            name={path}
            defaultValue={textOf(rule, path)}
            {...(isTier
              ? { list: "tiers" }
              : { type: "number", min: 0, placeholder: path.includes("Days") ? "days" : "" })}
          />
        ))}
      </div>
      <datalist id="tiers">
        {tiers?.map(({ Name }) => (
          <option key={Name} value={Name} />
        ))}
      </datalist>
      <Check name="enabled" label="Enabled" defaultChecked={textOf(rule, "Status") === "Enabled"} />
      <KeptParts parts={describeOthers(rule, SHOWN)} />
      <p class="note warn">Ages are in days. A rule applies to the objects that are already there too.</p>
    </Dialog>
  );
}

export function Lifecycle(props: PanelProps): VNode {
  return (
    <RulesPanel
      {...props}
      title="Lifecycle"
      about="Deletes objects and older versions as they age, or moves them to a tier."
      kind={LIFECYCLE}
      nameOf={(rule) => textOf(rule, "ID")}
      columns={COLUMNS}
      RuleDialog={LifecycleDialog}
      consequence="Objects are no longer deleted or moved by it."
    />
  );
}
