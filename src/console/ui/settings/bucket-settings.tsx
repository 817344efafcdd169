import type { VNode } from "preact";
import { s3 } from "../client/s3.ts";
import { loadPermissions, type May, useDesk, useLoad } from "../hooks.ts";
import { BucketPage } from "../objects/bucket-page.tsx";
import { Card } from "../parts/layout.tsx";
import { RemoveButton } from "../parts/remove-button.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { go } from "../route.ts";
import { Access } from "./access.tsx";
import { Events } from "./events.tsx";
import { Lifecycle } from "./lifecycle.tsx";
import type { PanelProps } from "./panel.ts";
import { Quota } from "./quota.tsx";
import { Replication } from "./replication.tsx";
import { Versioning } from "./versioning.tsx";

function Removal({ bucket }: PanelProps): VNode {
  const button = (
    <RemoveButton
      noun="bucket"
      name={bucket}
      text="Delete bucket"
      consequence="Its settings go with it."
      remove={() => s3("DELETE", { bucket })}
      onDone={() => go("buckets")}
    />
  );
  return <Card title="Delete" about="Only a bucket with no objects and no versions can be deleted." actions={button} />;
}

/** Each with the actions that show it and that change it. */
const PANELS: [Panel: (props: PanelProps) => VNode, read: string, write: string][] = [
  [Versioning, "s3:GetBucketVersioning", "s3:PutBucketVersioning"],
  [Access, "s3:GetBucketPolicy", "s3:PutBucketPolicy"],
  [Quota, "admin:GetBucketQuota", "admin:SetBucketQuota"],
  [Lifecycle, "s3:GetLifecycleConfiguration", "s3:PutLifecycleConfiguration"],
  [Events, "s3:GetBucketNotification", "s3:PutBucketNotification"],
  [Replication, "s3:GetReplicationConfiguration", "s3:PutReplicationConfiguration"],
  [Removal, "s3:DeleteBucket", "s3:DeleteBucket"],
];

export function BucketSettings({ bucket }: { bucket: string }): VNode {
  const desk = useDesk();
  const permissions = useLoad(() => loadPermissions(bucket), [bucket]);
  const show = (allowed: string[]): VNode | VNode[] => {
    const may: May = (action) => allowed.includes(action) || desk.may(action);
    const panels = PANELS.filter(([, read]) => may(read));
    if (panels.length > 0)
      return panels.map(([Panel, read, write]) => <Panel key={read} bucket={bucket} mayEdit={may(write)} />);
    return (
      <div class="card">
        <Empty icon="lock" title="Your policy does not allow any of this bucket's settings" />
      </div>
    );
  };
  return (
    <BucketPage bucket={bucket} current="settings">
      <Loaded load={permissions}>{show}</Loaded>
    </BucketPage>
  );
}
