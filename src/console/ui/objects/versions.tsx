import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Query } from "../client/api.ts";
import { restoreVersion } from "../client/restore.ts";
import { type Entry, getVersioning, listVersions, objectUrl, type Place, s3 } from "../client/s3.ts";
import { formatBytes, formatTime } from "../format.ts";
import { type May, useDesk, useLoad } from "../hooks.ts";
import { Button } from "../parts/controls.tsx";
import { Dialog } from "../parts/dialog.tsx";
import { Icon } from "../parts/icon.tsx";
import { Badge } from "../parts/layout.tsx";
import { RemoveButton } from "../parts/remove-button.tsx";
import { Loaded } from "../parts/states.tsx";

const PAGE = 50;

interface VersionsProps {
  place: Place;
  may: May;
  onChange(): void;
}

function RestoreDialog({ version, entry, onChange }: { version: Place; entry: Entry; onChange(): void }): VNode {
  const { tell } = useDesk();
  const { value: versioning } = useLoad(() => getVersioning(version.bucket), []);
  const restore = async (): Promise<void> => {
    await restoreVersion(version);
    tell("Restored the version");
    onChange();
  };
  return (
    <Dialog title="Restore this version?" action="Restore" onSubmit={restore}>
      <p>
        A copy of the version of {formatTime(entry.modifiedAt)} becomes the current one.{" "}
        {versioning === "Enabled"
          ? "The others stay."
          : "It replaces any version that was written while versioning was off."}
      </p>
    </Dialog>
  );
}

function VersionRow({ place, entry, may, onChange }: VersionsProps & { entry: Entry }): VNode {
  const { open } = useDesk();
  const { kind, versionId = "", modifiedAt, size, isLatest } = entry;
  const version = { ...place, versionId };
  const isMarker = kind === "marker";
  return (
    <li class="row nowrap tight">
      <div title={versionId}>
        {formatTime(modifiedAt)} {isLatest && <Badge tone="good">Current</Badge>}
        <small>{isMarker ? "Delete marker" : formatBytes(size)}</small>
      </div>
      {!isMarker && !isLatest && may("s3:PutObject") && (
        <Button
          kind="quiet"
          icon="restore"
          label="Restore this version"
          onClick={() => open(<RestoreDialog {...{ version, entry, onChange }} />)}
        />
      )}
      {!isMarker && (
        <a
          class="button quiet square"
          href={objectUrl(version)}
          download
          aria-label="Download this version"
          title="Download this version"
        >
          <Icon name="download" />
        </a>
      )}
      {may("s3:DeleteObjectVersion") && (
        <RemoveButton
          noun={isMarker ? "delete marker" : "version"}
          name={versionId}
          consequence={isMarker ? "If it is current, the version before it comes back." : "Its data goes for good."}
          remove={() => s3("DELETE", version)}
          onDone={onChange}
        />
      )}
    </li>
  );
}

export function Versions(props: VersionsProps): VNode | null {
  const { bucket, key } = props.place;
  const [from, setFrom] = useState<Query>();
  const page = useLoad(() => listVersions({ bucket, prefix: key, "max-keys": PAGE, ...from }), [key, from]);
  const entries = page.value?.entries.filter((entry) => entry.key === key) ?? [];
  const next = entries.length === PAGE ? page.value?.next : undefined;
  const isUnversioned = entries.every(({ versionId, kind }) => versionId === "null" && kind === "object");
  if (!from && page.error === undefined && isUnversioned) return null;
  return (
    <section aria-label="Versions">
      <header class="row">
        <h3>Versions</h3>
        {from && <Button onClick={() => setFrom(undefined)}>Newest</Button>}
        {next && <Button onClick={() => setFrom(next)}>Older</Button>}
      </header>
      <Loaded load={page}>
        {() => (
          <ul class="versions">
            {entries.map((entry) => (
              <VersionRow key={entry.versionId} entry={entry} {...props} />
            ))}
          </ul>
        )}
      </Loaded>
    </section>
  );
}
