import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { admin } from "../client/api.ts";
import { useDesk, useLoad } from "../hooks.ts";
import { Button, Check, Choices, Input } from "../parts/controls.tsx";
import { Dialog, type Entered } from "../parts/dialog.tsx";
import { Icon } from "../parts/icon.tsx";
import { Names, Page, Status } from "../parts/layout.tsx";
import { Name, plainName } from "../parts/name.tsx";
import { RemoveButton } from "../parts/remove-button.tsx";
import { Empty, Loaded, Problem } from "../parts/states.tsx";
import { type Column, Table } from "../parts/table.tsx";
import { link } from "../route.ts";
import {
  changePolicies,
  changesOf,
  listUsers,
  policiesOnOffer,
  statusOf,
  type User,
  updateMembers,
} from "./directory.ts";

function UserDialog({ user, onChange }: { user?: User; onChange(): void }): VNode {
  const desk = useDesk();
  const mayGroup = desk.may("admin:ListGroups") && desk.may("admin:AddUserToGroup");
  const offers = useLoad(
    () => Promise.all([policiesOnOffer(desk), mayGroup ? admin<string[]>("GET", "groups") : undefined]),
    [],
  );
  const [policies, groups] = offers.value ?? [];
  /** The name of the user that a first attempt created, before it failed further on. */
  const [created, setCreated] = useState<string>();

  async function save(entered: Entered): Promise<void> {
    const accessKey = user?.name ?? entered.text("name");
    const [secretKey, isEnabled] = [entered.exact("secret"), entered.has("enabled")];
    const now = (await listUsers()).find(({ name }) => name === accessKey);
    // Adding a user again would replace their secret.
    if (!user && now && created !== accessKey) throw new Error(`There is already a user named ${accessKey}.`);
    if (user && !now) throw new Error(`There is no longer a user named ${accessKey}.`);
    // A secret comes with a status, which must not enable somebody who was disabled meanwhile.
    const status = statusOf(now && isEnabled === user?.isEnabled ? now.isEnabled : isEnabled);
    if (secretKey) await admin("PUT", "add-user", { accessKey }, { secretKey, status });
    else if (isEnabled !== user?.isEnabled) await admin("PUT", "set-user-status", { accessKey, status });
    setCreated(accessKey);
    if (policies) await changePolicies({ user: accessKey }, user?.policies ?? [], entered.list("policies"));
    const { added, removed } = changesOf(user?.groups ?? [], groups ? entered.list("groups") : (user?.groups ?? []));
    for (const group of added) await updateMembers(group, [accessKey], false);
    for (const group of removed) await updateMembers(group, [accessKey], true);
    desk.tell(`Saved the user ${accessKey}`);
  }
  return (
    <Dialog
      title={user ? `Edit ${plainName(user.name)}` : "New user"}
      action="Save"
      onSubmit={(entered) => save(entered).finally(onChange)}
    >
      {!user && <Input label="Name" name="name" hint="It is their access key too." minLength={3} required />}
      {desk.may("admin:CreateUser") && (
        <Input
          label={user ? "New secret key" : "Secret key"}
          hint={user ? "Leave it empty to keep the one that they have." : "At least 8 characters."}
          name="secret"
          type="password"
          autocomplete="new-password"
          minLength={8}
          required={!user}
        />
      )}
      <Check name="enabled" label="Enabled" defaultChecked={user?.isEnabled ?? true} />
      {policies && <Choices label="Policies" name="policies" offered={policies} chosen={user?.policies ?? []} />}
      {groups && <Choices label="Groups" name="groups" offered={groups} chosen={user?.groups ?? []} />}
      <Problem error={offers.error} />
    </Dialog>
  );
}

export function Users(): VNode {
  const { may, open } = useDesk();
  const users = useLoad(listUsers, []);
  const [filter, setFilter] = useState("");
  const edit = (user?: User): void => open(<UserDialog user={user} onChange={users.reload} />);
  const mayEdit = ["CreateUser", "DisableUser", "EnableUser", "UpdatePolicyAssociation"].some((name) =>
    may(`admin:${name}`),
  );
  const buttonsOf = (user: User): VNode => (
    <>
      {may("admin:ListServiceAccounts") && (
        <a
          class="button quiet square"
          href={link("keys", { user: user.name })}
          aria-label={`Keys of ${plainName(user.name)}`}
          title="Access keys"
        >
          <Icon name="key" />
        </a>
      )}
      {mayEdit && <Button kind="quiet" icon="edit" label={`Edit ${plainName(user.name)}`} onClick={() => edit(user)} />}
      {may("admin:DeleteUser") && (
        <RemoveButton
          noun="user"
          name={user.name}
          consequence="Their access keys and sessions end too. Their objects stay."
          remove={() => admin("DELETE", "remove-user", { accessKey: user.name })}
          onDone={users.reload}
        />
      )}
    </>
  );
  const columns: Column<User>[] = [
    { title: "Name", cell: ({ name }) => <Name of={name} /> },
    { title: "Status", cell: ({ isEnabled }) => <Status isEnabled={isEnabled} /> },
    { title: "Policies", isMinor: true, cell: ({ policies }) => <Names of={policies} /> },
    { title: "Groups", isMinor: true, cell: ({ groups }) => <Names of={groups} /> },
    { title: "Actions", kind: "actions", cell: buttonsOf },
  ];
  const actions = (
    <>
      <input
        type="search"
        aria-label="Filter users"
        placeholder="Filter"
        onInput={(event) => setFilter(event.currentTarget.value)}
      />
      {may("admin:CreateUser") && (
        <Button kind="primary" icon="plus" onClick={edit}>
          New user
        </Button>
      )}
    </>
  );
  const show = (list: User[]): VNode => {
    const rows = list.filter(({ name }) => name.toLowerCase().includes(filter.trim().toLowerCase()));
    if (rows.length > 0) return <Table rows={rows} columns={columns} keyOf={({ name }) => name} />;
    if (list.length > 0) return <Empty icon="search" title="No user has that in their name" />;
    return (
      <Empty icon="user" title="No users yet">
        <p>Give each person or service a user of their own, so that nobody needs the root key.</p>
      </Empty>
    );
  };
  return (
    <Page title="Users" actions={actions}>
      <div class="card">
        <Loaded load={users}>{show}</Loaded>
      </div>
    </Page>
  );
}
