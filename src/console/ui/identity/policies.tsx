import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { BUILT_IN_POLICIES } from "../../../iam/policy/built-in.ts";
import { admin, checkUnchanged } from "../client/api.ts";
import { useDesk, useLoad, useTask } from "../hooks.ts";
import { Button, Input } from "../parts/controls.tsx";
import { Entered } from "../parts/dialog.tsx";
import { Icon } from "../parts/icon.tsx";
import { Badge, Names, Page, Trail } from "../parts/layout.tsx";
import { Name } from "../parts/name.tsx";
import { PolicyEditor, policyText } from "../parts/policy-editor.tsx";
import { RemoveButton } from "../parts/remove-button.tsx";
import { Loaded, Problem } from "../parts/states.tsx";
import { type Column, Table } from "../parts/table.tsx";
import { go, link } from "../route.ts";
import { listPolicies } from "./directory.ts";

const MAX_ACTIONS_SHOWN = 4;
const STARTER = policyText({
  Effect: "Allow",
  Action: ["s3:ListBucket", "s3:GetObject"],
  Resource: ["arn:aws:s3:::BUCKET", "arn:aws:s3:::BUCKET/*"],
});

type Statement = { Effect?: string; Action?: string | string[] };
type Row = [name: string, policy: { Statement?: Statement | Statement[] }];

function allowedBy([, { Statement }]: Row): string[] {
  const statements = [Statement ?? []].flat().filter(({ Effect }) => Effect === "Allow");
  const actions = [...new Set(statements.flatMap(({ Action }) => Action ?? []))];
  const more = actions.length - MAX_ACTIONS_SHOWN;
  return more > 0 ? [...actions.slice(0, MAX_ACTIONS_SHOWN), `+${more}`] : actions;
}

export function Policies(): VNode {
  const { may } = useDesk();
  const policies = useLoad(listPolicies, []);
  const nameOf = ([name]: Row): VNode => (
    <a class="entry" href={link("policy", { name })}>
      <Icon name="policy" />
      <Name of={name} />
    </a>
  );
  const removeButtonOf = ([name]: Row): VNode => (
    <RemoveButton
      noun="policy"
      name={name}
      consequence="It must be detached from every user and group first."
      remove={() => admin("DELETE", "remove-canned-policy", { name })}
      onDone={policies.reload}
    />
  );
  const columns: Column<Row>[] = [
    { title: "Name", cell: nameOf },
    { title: "Actions that it names", isMinor: true, cell: (row) => <Names of={allowedBy(row)} /> },
    {
      title: "Actions",
      kind: "actions",
      cell: (row) =>
        BUILT_IN_POLICIES.has(row[0]) ? <Badge>Built in</Badge> : may("admin:DeletePolicy") && removeButtonOf(row),
    },
  ];
  const add = may("admin:CreatePolicy") && (
    <Button kind="primary" icon="plus" onClick={() => go("policy")}>
      New policy
    </Button>
  );
  return (
    <Page title="Policies" actions={add}>
      <div class="card">
        <Loaded load={policies}>
          {(all) => (
            <Table
              rows={Object.entries(all).sort(([a], [b]) => a.localeCompare(b))}
              columns={columns}
              keyOf={([name]) => name}
            />
          )}
        </Loaded>
      </div>
    </Page>
  );
}

async function readPolicy(name: string): Promise<string> {
  const policies = await listPolicies();
  if (!Object.hasOwn(policies, name)) throw new Error("There is no such policy.");
  return JSON.stringify(policies[name], null, 2);
}

function PolicyForm({ name, stored }: { name: string; stored: string }): VNode {
  const { may, tell } = useDesk();
  const [text, setText] = useState(stored);
  const task = useTask();
  const mayEdit = may("admin:CreatePolicy");
  async function save(entered: Entered): Promise<void> {
    const chosen = name || entered.text("name");
    if (name) checkUnchanged("the policy", stored, await readPolicy(name));
    else if (Object.hasOwn(await listPolicies(), chosen)) throw new Error(`There is already a policy named ${chosen}.`);
    await admin("PUT", "add-canned-policy", { name: chosen }, text);
    tell(`Saved the policy ${chosen}`);
    go("policies");
  }
  const submit = (event: SubmitEvent): void => {
    const entered = new Entered(event);
    task.run(() => save(entered));
  };
  return (
    <form class="stack" onSubmit={submit}>
      {!name && <Input label="Name" name="name" required />}
      <PolicyEditor label="Policy" text={text} onInput={mayEdit ? setText : undefined} />
      <Problem error={task.error} />
      {mayEdit && (
        <footer class="row">
          <Button onClick={() => go("policies")}>Cancel</Button>
          <Button kind="primary" disabled={task.isBusy}>
            Save
          </Button>
        </footer>
      )}
    </form>
  );
}

/** Without a name, a new one. */
export function PolicyPage({ name }: { name: string }): VNode {
  const stored = useLoad(async () => (name ? readPolicy(name) : STARTER), [name]);
  const title = name || "New policy";
  const first: [string, string][] = [
    ["Policies", link("policies")],
    [title, link("policy", { name })],
  ];
  return (
    <Page title={title} heading={<Trail first={first} />}>
      <div class="card">
        <Loaded load={stored}>{(text) => <PolicyForm name={name} stored={text} />}</Loaded>
      </div>
    </Page>
  );
}
