import type { VNode } from "preact";
import { textOf, writeXml, type Xml } from "../client/xml.ts";
import { useDesk, useLoad } from "../hooks.ts";
import { Button } from "../parts/controls.tsx";
import { Card, Names, Status } from "../parts/layout.tsx";
import { Name, plainName } from "../parts/name.tsx";
import { RemoveButton } from "../parts/remove-button.tsx";
import { Loaded } from "../parts/states.tsx";
import { type Column, Table } from "../parts/table.tsx";
import type { PanelProps } from "./panel.ts";
import { changeRule, listRules, prefixOf, type RuleDocument } from "./rules.ts";

export interface RuleDialogProps {
  bucket: string;
  /** Absent for a new one. */
  rule?: Xml;
  rules: Xml[];
  save(rule: Xml): Promise<void>;
}

interface RulesPanelProps extends PanelProps {
  title: string;
  about: string;
  kind: RuleDocument;
  nameOf(rule: Xml): string;
  columns: Column<Xml>[];
  RuleDialog(props: RuleDialogProps): VNode;
  /** What follows from deleting a rule, and what else is then to be done. */
  consequence: string;
  afterRemoval?(rule: Xml): Promise<void>;
}

export const PREFIX_COLUMN: Column<Xml> = {
  title: "Prefix",
  isMinor: true,
  cell: (rule) => (prefixOf(rule) ? <Name of={prefixOf(rule)} /> : <span class="muted">Any</span>),
};

export const STATUS_COLUMN: Column<Xml> = {
  title: "Status",
  cell: (rule) => <Status isEnabled={textOf(rule, "Status") === "Enabled"} />,
};

/** Tells of the parts of a rule that its form has no field for. */
export function KeptParts({ parts }: { parts: string[] }): VNode | null {
  if (parts.length === 0) return null;
  return (
    <div class="field">
      <small>These parts of the rule stay as they are:</small>
      <Names of={parts} />
    </div>
  );
}

export function RulesPanel(props: RulesPanelProps): VNode {
  const { bucket, mayEdit, kind, nameOf, RuleDialog } = props;
  const { open } = useDesk();
  const rules = useLoad(() => listRules(bucket, kind), [bucket]);
  const edit = (rule?: Xml): void => {
    const save = (next: Xml): Promise<void> => changeRule(bucket, kind, rule, next).finally(rules.reload);
    open(<RuleDialog bucket={bucket} rule={rule} rules={rules.value ?? []} save={save} />);
  };
  const remove = async (rule: Xml): Promise<void> => {
    await changeRule(bucket, kind, rule, undefined).finally(rules.reload);
    await props.afterRemoval?.(rule);
  };
  const buttonsOf = (rule: Xml): VNode => (
    <>
      <Button kind="quiet" icon="edit" label={`Edit ${plainName(nameOf(rule))}`} onClick={() => edit(rule)} />
      <RemoveButton noun="rule" name={nameOf(rule)} consequence={props.consequence} remove={() => remove(rule)} />
    </>
  );
  const columns: Column<Xml>[] = [
    { title: "Rule", cell: (rule) => <Name of={nameOf(rule)} /> },
    ...props.columns,
    { title: "Actions", kind: "actions", cell: (rule) => mayEdit && buttonsOf(rule) },
  ];
  const add = mayEdit && rules.value && (
    <Button icon="plus" onClick={edit}>
      Add a rule
    </Button>
  );
  return (
    <Card title={props.title} about={props.about} actions={add}>
      <Loaded load={rules}>
        {(rows) =>
          rows.length > 0 ? (
            <Table rows={rows} columns={columns} keyOf={writeXml} />
          ) : (
            <p class="muted">No rules yet.</p>
          )
        }
      </Loaded>
    </Card>
  );
}
