import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { admin } from "../client/api.ts";
import { counted } from "../format.ts";
import { useDesk, useLoad } from "../hooks.ts";
import { Button, Check, Choices, Input } from "../parts/controls.tsx";
import { Dialog, type Entered } from "../parts/dialog.tsx";
import { Names, Page, Status } from "../parts/layout.tsx";
import { Name, plainName } from "../parts/name.tsx";
import { RemoveButton } from "../parts/remove-button.tsx";
import { Empty, Loaded, Problem } from "../parts/states.tsx";
import { type Column, Table } from "../parts/table.tsx";
import {
  changePolicies,
  changesOf,
  listUsers,
  policiesOnOffer,
  splitNames,
  statusOf,
  updateMembers,
} from "./directory.ts";

const AT_ONCE = 8;

interface Group {
  name: string;
  status: string;
  members: string[];
  policy: string;
}

async function listGroups(): Promise<Group[]> {
  const names = await admin<string[]>("GET", "groups");
  const groups: Group[] = [];
  while (names.length > 0) {
    groups.push(
      ...(await Promise.all(names.splice(0, AT_ONCE).map((group) => admin<Group>("GET", "group", { group })))),
    );
  }
  return groups;
}

async function removeGroup({ name, members }: Group): Promise<void> {
  if (members.length > 0) await updateMembers(name, members, true);
  await updateMembers(name, [], true);
}

function GroupDialog({ group, onChange }: { group?: Group; onChange(): void }): VNode {
  const desk = useDesk();
  const offers = useLoad(
    () => Promise.all([policiesOnOffer(desk), desk.may("admin:ListUsers") ? listUsers() : []]),
    [],
  );
  const [policies, users = []] = offers.value ?? [];
  const [attached, members, isEnabled] = [
    splitNames(group?.policy ?? ""),
    group?.members ?? [],
    group?.status !== "disabled",
  ];
  /** The name of the group that a first attempt created, before it failed further on. */
  const [created, setCreated] = useState(group?.name);

  async function save(entered: Entered): Promise<void> {
    const name = group?.name ?? entered.text("name");
    if (name !== created && (await admin<string[]>("GET", "groups")).includes(name))
      throw new Error(`There is already a group named ${name}.`);
    const { added, removed } = changesOf(members, entered.list("members"));
    const setStatus = (): Promise<void> =>
      admin("PUT", "set-group-status", { group: name, status: statusOf(!isEnabled) });
    if (!group || added.length > 0) await updateMembers(name, added, false);
    setCreated(name);
    if (removed.length > 0) await updateMembers(name, removed, true);
    if (policies) await changePolicies({ group: name }, attached, entered.list("policies"));
    if (entered.has("enabled") !== isEnabled) await setStatus();
    desk.tell(`Saved the group ${name}`);
  }
  return (
    <Dialog
      title={group ? `Edit ${plainName(group.name)}` : "New group"}
      action="Save"
      onSubmit={(entered) => save(entered).finally(onChange)}
    >
      {!group && <Input label="Name" name="name" required />}
      <Check name="enabled" label="Enabled" defaultChecked={isEnabled} />
      <Choices label="Members" name="members" offered={users.map(({ name }) => name)} chosen={members} />
      {policies && <Choices label="Policies" name="policies" offered={policies} chosen={attached} />}
      <Problem error={offers.error} />
    </Dialog>
  );
}

export function Groups(): VNode {
  const { may, open } = useDesk();
  const groups = useLoad(listGroups, []);
  const mayEdit = may("admin:AddUserToGroup");
  const edit = (group?: Group): void => open(<GroupDialog group={group} onChange={groups.reload} />);
  const buttonsOf = (group: Group): VNode => (
    <>
      {mayEdit && (
        <Button kind="quiet" icon="edit" label={`Edit ${plainName(group.name)}`} onClick={() => edit(group)} />
      )}
      {may("admin:RemoveUserFromGroup") && (
        <RemoveButton
          noun="group"
          name={group.name}
          consequence="Its members stay, and lose its policies."
          remove={() => removeGroup(group)}
          onDone={groups.reload}
        />
      )}
    </>
  );
  const columns: Column<Group>[] = [
    { title: "Name", cell: ({ name }) => <Name of={name} /> },
    { title: "Status", cell: ({ status }) => <Status isEnabled={status === "enabled"} /> },
    { title: "Policies", isMinor: true, cell: ({ policy }) => <Names of={splitNames(policy)} /> },
    { title: "Members", isMinor: true, cell: ({ members }) => counted(members.length, "user") },
    { title: "Actions", kind: "actions", cell: buttonsOf },
  ];
  const add = mayEdit && (
    <Button kind="primary" icon="plus" onClick={edit}>
      New group
    </Button>
  );
  const show = (rows: Group[]): VNode =>
    rows.length > 0 ? (
      <Table rows={rows} columns={columns} keyOf={({ name }) => name} />
    ) : (
      <Empty icon="group" title="No groups yet">
        <p>A group gives its policies to all of its members.</p>
      </Empty>
    );
  return (
    <Page title="Groups" actions={add}>
      <div class="card">
        <Loaded load={groups}>{show}</Loaded>
      </div>
    </Page>
  );
}
