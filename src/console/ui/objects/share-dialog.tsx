import type { VNode } from "preact";
import type { SharedLink } from "../../protocol.ts";
import { api } from "../client/api.ts";
import type { Place } from "../client/s3.ts";
import { formatDuration, formatTime } from "../format.ts";
import { Copyable, Select } from "../parts/controls.tsx";
import { Dialog, type Entered } from "../parts/dialog.tsx";

const DURATIONS = [900, 3600, 86_400, 7 * 86_400].map((seconds) => [String(seconds), formatDuration(seconds)] as const);

function LinkDialog({ url, expiresAt, isCutShort, endsWithSession }: SharedLink): VNode {
  return (
    <Dialog title="Your link">
      <Copyable label="Link" value={url} />
      <p>
        It works until <strong>{formatTime(expiresAt)}</strong>
        {isCutShort && `, when your ${endsWithSession ? "session" : "access key"} expires`}.{" "}
        {endsWithSession
          ? "It ends sooner if you sign out or lose access. For a link that lasts, sign in with an access key."
          : "It ends sooner if your key is changed or disabled, or loses access."}
      </p>
    </Dialog>
  );
}

export function ShareDialog({ place }: { place: Place }): VNode {
  const create = async (entered: Entered): Promise<VNode> => (
    <LinkDialog {...(await api<SharedLink>("POST", "link", { ...place, seconds: entered.text("seconds") }))} />
  );
  return (
    <Dialog title="Share a link" action="Create link" onSubmit={create}>
      <p>Anybody who has the link can download the object, without signing in.</p>
      <Select label="Expires after" name="seconds" options={DURATIONS} initial="86400" />
    </Dialog>
  );
}
