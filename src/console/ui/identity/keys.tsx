import type { VNode } from "preact";
import { admin } from "../client/api.ts";
import { formatTime } from "../format.ts";
import { useDesk, useLoad } from "../hooks.ts";
import { Button } from "../parts/controls.tsx";
import { Badge, Page, Status } from "../parts/layout.tsx";
import { Name, plainName } from "../parts/name.tsx";
import { RemoveButton } from "../parts/remove-button.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { type Column, Table } from "../parts/table.tsx";
import { type Key, KeyDialog, OwnSecretDialog } from "./key-dialogs.tsx";

function KeyStatus({ accountStatus, expiration }: Key): VNode {
  const hasExpired = expiration !== undefined && Date.parse(expiration) <= Date.now();
  return hasExpired ? <Badge tone="warn">Expired</Badge> : <Status isEnabled={accountStatus === "on"} />;
}

/** Those of `user`, or without one the person's own. */
export function Keys({ user }: { user: string }): VNode {
  const { account, open } = useDesk();
  const keys = useLoad(() => admin<{ accounts: Key[] }>("GET", "list-service-accounts", { user }), [user]);
  const edit = (existing?: Key): void => open(<KeyDialog user={user} existing={existing} onChange={keys.reload} />);
  const buttonsOf = (key: Key): VNode => (
    <>
      <Button kind="quiet" icon="edit" label={`Edit ${plainName(key.accessKey)}`} onClick={() => edit(key)} />
      <RemoveButton
        noun="key"
        name={key.accessKey}
        consequence="Whatever uses it stops working at once."
        remove={() => admin("DELETE", "delete-service-account", { accessKey: key.accessKey })}
        onDone={keys.reload}
      />
    </>
  );
  const nameOf = ({ accessKey, name = "" }: Key): VNode => (
    <>
      <code>
        <Name of={accessKey} />
      </code>
      <small>
        <Name of={name} />
      </small>
    </>
  );
  const columns: Column<Key>[] = [
    { title: "Access key", cell: nameOf },
    { title: "Status", cell: (key) => <KeyStatus {...key} /> },
    { title: "Rights", isMinor: true, cell: ({ impliedPolicy }) => (impliedPolicy ? "Its owner's" : "Narrowed") },
    { title: "Expires", isMinor: true, cell: ({ expiration }) => (expiration ? formatTime(expiration) : "Never") },
    { title: "Actions", kind: "actions", cell: buttonsOf },
  ];
  const actions = (
    <>
      {!user && account.kind === "user" && (
        <Button onClick={() => open(<OwnSecretDialog />)}>Change your secret key</Button>
      )}
      {keys.value && (
        <Button kind="primary" icon="plus" onClick={edit}>
          New key
        </Button>
      )}
    </>
  );
  const show = ({ accounts }: { accounts: Key[] }): VNode =>
    accounts.length > 0 ? (
      <Table rows={accounts} columns={columns} keyOf={({ accessKey }) => accessKey} />
    ) : (
      <Empty icon="key" title="No access keys yet">
        <p>Give each program a key of its own, so that one can be withdrawn without the others.</p>
      </Empty>
    );
  return (
    <Page title={user ? `Access keys of ${user}` : "Your access keys"} actions={actions}>
      <div class="card">
        <Loaded load={keys}>{show}</Loaded>
      </div>
    </Page>
  );
}
