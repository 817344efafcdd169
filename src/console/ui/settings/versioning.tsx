import type { VNode } from "preact";
import { getVersioning, putVersioning } from "../client/s3.ts";
import { useDesk, useLoad } from "../hooks.ts";
import { Button } from "../parts/controls.tsx";
import { Dialog } from "../parts/dialog.tsx";
import { Badge, Card } from "../parts/layout.tsx";
import { Problem } from "../parts/states.tsx";
import type { PanelProps } from "./panel.ts";

export function Versioning({ bucket, mayEdit }: PanelProps): VNode {
  const { open } = useDesk();
  const { value: status, error, reload } = useLoad(() => getVersioning(bucket), [bucket]);
  const isEnabled = status === "Enabled";
  const verb = isEnabled ? "Suspend" : "Enable";
  const ask = (): void =>
    open(
      <Dialog
        title={`${verb} versioning?`}
        action={verb}
        onSubmit={() => putVersioning(bucket, isEnabled ? "Suspended" : "Enabled").then(reload)}
      >
        <p>
          {isEnabled
            ? "The versions that exist stay. What is written from now on can be replaced or deleted for good."
            : "Every version takes space until it is deleted. Versioning can later be suspended, but not removed."}
        </p>
      </Dialog>,
    );
  const actions = status !== undefined && (
    <>
      <Badge tone={isEnabled ? "good" : "plain"}>{status || "Off"}</Badge>
      {mayEdit && <Button onClick={ask}>{verb}</Button>}
    </>
  );
  return (
    <Card title="Versioning" about="Keeps what is replaced or deleted, so that it can be restored." actions={actions}>
      <Problem error={error} />
    </Card>
  );
}
