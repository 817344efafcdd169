import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { checkUnchanged, send, unlessMissing } from "../client/api.ts";
import { s3 } from "../client/s3.ts";
import { textOf } from "../client/xml.ts";
import { useDesk, useLoad } from "../hooks.ts";
import { Button } from "../parts/controls.tsx";
import { Dialog } from "../parts/dialog.tsx";
import { Badge, Card, type Tone } from "../parts/layout.tsx";
import { PolicyEditor, policyText } from "../parts/policy-editor.tsx";
import { Problem } from "../parts/states.tsx";
import type { PanelProps } from "./panel.ts";

/** The text is empty when there is no policy. */
async function loadAccess(bucket: string): Promise<{ text: string; tone: Tone; label: string }> {
  const response = await send("GET", "s3", { query: { bucket, policy: "" } }).catch(unlessMissing);
  if (!response) return { text: "", tone: "plain", label: "No policy" };
  const text = JSON.stringify(await response.json(), null, 2);
  const status = await s3("GET", { bucket, policyStatus: "" }).catch(() => undefined);
  const isPublic = textOf(status, "IsPublic").toLowerCase() === "true";
  return isPublic ? { text, tone: "warn", label: "Public" } : { text, tone: "plain", label: "Has a policy" };
}

function AccessDialog({ bucket, mayEdit, stored, onChange }: PanelProps & { stored: string; onChange(): void }): VNode {
  const [text, setText] = useState(stored);
  const anybodyMay = (action: string, resource: string): object => ({
    Effect: "Allow",
    Principal: "*",
    Action: action,
    Resource: `arn:aws:s3:::${resource}`,
  });
  const download = anybodyMay("s3:GetObject", `${bucket}/*`);
  async function save(): Promise<void> {
    checkUnchanged("the policy", stored, (await loadAccess(bucket)).text);
    await s3(text.trim() ? "PUT" : "DELETE", { bucket, policy: "" }, { body: text.trim() && text });
  }
  return (
    <Dialog title="Bucket policy" action={mayEdit ? "Save" : undefined} onSubmit={() => save().finally(onChange)}>
      {mayEdit && (
        <div class="row">
          <span class="muted">Start from</span>
          <Button onClick={() => setText("")}>No policy</Button>
          <Button onClick={() => setText(policyText(download))}>Anybody downloads</Button>
          <Button onClick={() => setText(policyText(download, anybodyMay("s3:ListBucket", bucket)))}>
            Anybody browses
          </Button>
        </div>
      )}
      <PolicyEditor label="Policy" bucket={bucket} text={text} onInput={mayEdit ? setText : undefined} />
    </Dialog>
  );
}

export function Access(props: PanelProps): VNode {
  const { open } = useDesk();
  const { value, error, reload } = useLoad(() => loadAccess(props.bucket), [props.bucket]);
  const actions = value && (
    <>
      <Badge tone={value.tone}>{value.label}</Badge>
      {(props.mayEdit || value.text) && (
        <Button onClick={() => open(<AccessDialog {...props} stored={value.text} onChange={reload} />)}>
          {props.mayEdit ? "Edit" : "Show"}
        </Button>
      )}
    </>
  );
  return (
    <Card
      title="Access"
      about="A bucket policy allows or denies on top of people's own policies, and can make objects public."
      actions={actions}
    >
      <Problem error={error} />
    </Card>
  );
}
