import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { admin, api, checkUnchanged } from "../client/api.ts";
import { useDesk, useLoad } from "../hooks.ts";
import { Check, Copyable, Input } from "../parts/controls.tsx";
import { Dialog, type Entered } from "../parts/dialog.tsx";
import { plainName } from "../parts/name.tsx";
import { PolicyEditor, policyText } from "../parts/policy-editor.tsx";
import { Problem } from "../parts/states.tsx";

const STARTER = policyText({ Effect: "Allow", Action: ["s3:GetObject"], Resource: ["arn:aws:s3:::BUCKET/*"] });
/** How the admin API says "no expiry". */
const NEVER = new Date(0).toISOString();

export interface Key {
  accessKey: string;
  accountStatus: "on" | "off";
  impliedPolicy: boolean;
  name?: string;
  expiration?: string;
}

interface Credentials {
  accessKey: string;
  secretKey: string;
}

/** As a `datetime-local` field holds it. */
function localTime(time: string | undefined): string {
  if (!time) return "";
  const date = new Date(time);
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

/** The admin API takes `{}` for no narrowing at all. With a version, it allows nothing. */
async function checkedPolicy(text: string): Promise<object> {
  const { mistake } = await api<{ mistake?: { message: string } }>("POST", "policy-check", {}, text);
  if (mistake) throw new Error(mistake.message);
  const policy: Record<string, unknown> = JSON.parse(text);
  const version = Object.keys(policy).find((name) => name.toLowerCase() === "version") ?? "Version";
  return { ...policy, [version]: policy[version] || "2012-10-17" };
}

async function readPolicy(accessKey: string | undefined): Promise<string> {
  const { policy } = await admin<{ policy: string }>("GET", "info-service-account", { accessKey });
  return JSON.stringify(JSON.parse(policy), null, 2);
}

function SecretDialog({ accessKey, secretKey }: Credentials): VNode {
  return (
    <Dialog title="Your new key">
      <Copyable label="Access key" value={accessKey} />
      <Copyable label="Secret key" value={secretKey} />
      <p class="note warn">Keep the secret now. It is never shown again.</p>
    </Dialog>
  );
}

export function KeyDialog({ user, existing, onChange }: { user: string; existing?: Key; onChange(): void }): VNode {
  const { accessKey, impliedPolicy = true } = existing ?? {};
  const stored = useLoad(async () => (impliedPolicy ? STARTER : readPolicy(accessKey)), []);
  const [isNarrowed, setNarrowed] = useState(!impliedPolicy);
  const [edited, setEdited] = useState<string>();
  const text = edited ?? stored.value ?? "";

  async function save(entered: Entered): Promise<VNode | undefined> {
    const [name, expires] = [entered.text("name"), entered.text("expires")];
    const expiration = expires ? new Date(expires).toISOString() : NEVER;
    const policy = isNarrowed ? await checkedPolicy(text) : {};
    if (!existing) {
      const { credentials } = await admin<{ credentials: Credentials }>(
        "PUT",
        "add-service-account",
        {},
        { targetUser: user, name, expiration, policy },
      );
      return <SecretDialog {...credentials} />;
    }
    const status = entered.has("enabled") ? "on" : "off";
    const changes = {
      newName: name === existing.name ? undefined : name,
      newStatus: status === existing.accountStatus ? undefined : status,
      newExpiration: expires === localTime(existing.expiration) ? undefined : expiration,
      newPolicy: isNarrowed !== impliedPolicy && edited === undefined ? undefined : policy,
    };
    if (changes.newPolicy && stored.loaded && !impliedPolicy)
      checkUnchanged("the policy", stored.value, await readPolicy(accessKey));
    await admin("POST", "update-service-account", { accessKey }, changes);
    return undefined;
  }
  return (
    <Dialog
      title={accessKey ? `Edit ${plainName(accessKey)}` : "New access key"}
      action={existing ? "Save" : "Create"}
      onSubmit={(entered) => save(entered).finally(onChange)}
    >
      <Input
        label="Name"
        name="name"
        hint="What it is for."
        maxLength={32}
        defaultValue={existing?.name}
        required={Boolean(existing?.name)}
      />
      <Input
        label="Expires"
        name="expires"
        type="datetime-local"
        hint="Leave it empty for never."
        defaultValue={localTime(existing?.expiration)}
      />
      {existing && <Check name="enabled" label="Enabled" defaultChecked={existing.accountStatus === "on"} />}
      <Check label="Allow it less than its owner" checked={isNarrowed} onChange={() => setNarrowed(!isNarrowed)} />
      {isNarrowed && <PolicyEditor label="Policy" text={text} onInput={setEdited} />}
      <Problem error={stored.error} />
    </Dialog>
  );
}

export function OwnSecretDialog(): VNode {
  const { account } = useDesk();
  async function change(entered: Entered): Promise<void> {
    const secretKey = entered.exact("secret");
    if (secretKey !== entered.exact("again")) throw new Error("The two do not match.");
    await admin("PUT", "add-user", { accessKey: account.name }, { secretKey });
    location.reload();
  }
  return (
    <Dialog title="Change your secret key" action="Change" onSubmit={change}>
      <p>Your sessions end, this one too, and so do the links that you have shared.</p>
      <Input label="New secret key" name="secret" type="password" autocomplete="new-password" minLength={8} required />
      <Input label="Once more" name="again" type="password" autocomplete="new-password" required />
    </Dialog>
  );
}
