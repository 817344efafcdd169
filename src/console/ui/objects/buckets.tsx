import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { admin } from "../client/api.ts";
import { putVersioning, s3 } from "../client/s3.ts";
import { all, find, textOf } from "../client/xml.ts";
import { formatBytes, formatNumber, formatTime } from "../format.ts";
import { useDesk, useLoad } from "../hooks.ts";
import { Button, Check, Input } from "../parts/controls.tsx";
import { Dialog, type Entered } from "../parts/dialog.tsx";
import { Icon } from "../parts/icon.tsx";
import { Badge, Card, Page } from "../parts/layout.tsx";
import { Name } from "../parts/name.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { type Column, Table } from "../parts/table.tsx";
import { go, link } from "../route.ts";
import { type OwnPolicy, placesIn } from "./named-places.ts";

const REFRESH_MS = 15_000;

interface Bucket {
  name: string;
  created: string;
  size?: number;
  objects?: number;
  access?: { read: boolean };
  details?: { versioning: boolean; locking: boolean };
}

/** Those that the person can use, with their figures, and any others that they may only know of. */
async function loadBuckets(): Promise<{ list: Bucket[]; policy: OwnPolicy }> {
  const [{ Buckets: usable, Policy: policy }, listing] = await Promise.all([
    admin<{ Buckets: Bucket[]; Policy: OwnPolicy }>("GET", "accountinfo"),
    s3("GET", {}).catch(() => undefined),
  ]);
  const listed = all(find(listing, "Buckets"), "Bucket").map((bucket) => ({
    name: textOf(bucket, "Name"),
    created: textOf(bucket, "CreationDate"),
  }));
  return { list: [...new Map([...listed, ...usable].map((bucket) => [bucket.name, bucket])).values()], policy };
}

const COLUMNS: Column<Bucket>[] = [
  {
    title: "Name",
    cell: ({ name, details }) => (
      <span class="row">
        <a class="entry" href={link("objects", { bucket: name })}>
          <Icon name="bucket" />
          {name}
        </a>
        {details?.versioning && <Badge>Versioned</Badge>}
        {details?.locking && <Badge>Object Lock</Badge>}
      </span>
    ),
  },
  { title: "Objects", kind: "number", cell: ({ access, objects = 0 }) => (access?.read ? formatNumber(objects) : "–") },
  { title: "Size", kind: "number", cell: ({ access, size = 0 }) => (access?.read ? formatBytes(size) : "–") },
  { title: "Created", kind: "number", isMinor: true, cell: ({ created }) => formatTime(created) },
];

function NewBucket(): VNode {
  async function create(entered: Entered): Promise<void> {
    const bucket = entered.text("name");
    const headers = entered.has("lock") ? { "x-amz-bucket-object-lock-enabled": "true" } : undefined;
    await s3("PUT", { bucket }, { headers });
    if (entered.has("versioning")) await putVersioning(bucket, "Enabled");
    go("objects", { bucket });
  }
  return (
    <Dialog title="New bucket" action="Create" onSubmit={create}>
      <Input label="Name" name="name" hint="3 to 63 lower-case letters, digits, dots and hyphens." required />
      <Check name="versioning" label="Keep every version of its objects" />
      <Check name="lock" label="Allow Object Lock, which keeps versioning on for good" />
    </Dialog>
  );
}

function OpenBucket(): VNode {
  return (
    <Dialog
      title="Open a bucket"
      action="Open"
      onSubmit={async (entered) => go("objects", { bucket: entered.text("name") })}
    >
      <Input label="Name" name="name" required />
    </Dialog>
  );
}

export function Buckets(): VNode {
  const { account, may, open } = useDesk();
  const buckets = useLoad(loadBuckets, [], REFRESH_MS);
  const [filter, setFilter] = useState("");
  const mayCreate = may("s3:CreateBucket");
  const actions = (
    <>
      <input
        type="search"
        aria-label="Filter buckets"
        placeholder="Filter"
        onInput={(event) => setFilter(event.currentTarget.value)}
      />
      {mayCreate && (
        <Button kind="primary" icon="plus" onClick={() => open(<NewBucket />)}>
          New bucket
        </Button>
      )}
    </>
  );
  const show = (list: Bucket[]): VNode => {
    const rows = list.filter(({ name }) => name.includes(filter.trim().toLowerCase()));
    if (rows.length > 0) return <Table rows={rows} columns={COLUMNS} keyOf={({ name }) => name} />;
    if (list.length > 0) return <Empty icon="search" title="No bucket has that in its name" />;
    return (
      <Empty icon="bucket" title={mayCreate ? "No buckets yet" : "No buckets to show"}>
        <p>
          {mayCreate
            ? "Objects live in buckets. Create one to begin."
            : "Your policy lists none. You may still have access inside one."}
        </p>
        {!mayCreate && <Button onClick={() => open(<OpenBucket />)}>Open a bucket by name</Button>}
      </Empty>
    );
  };
  const { list = [], policy = { Statement: [] } } = buckets.value ?? {};
  const unlisted = placesIn(policy, account).filter(({ bucket }) => !list.some(({ name }) => name === bucket));
  return (
    <Page title="Buckets" actions={actions}>
      <div class="card">
        <Loaded load={buckets}>{(loaded) => show(loaded.list)}</Loaded>
      </div>
      {unlisted.length > 0 && (
        <Card title="Also named in your policy">
          {unlisted.map((place) => (
            <a key={link("objects", place)} class="entry" href={link("objects", place)}>
              <Icon name="folder" />
              <Name of={`${place.bucket}/${place.prefix}`} />
            </a>
          ))}
        </Card>
      )}
    </Page>
  );
}
