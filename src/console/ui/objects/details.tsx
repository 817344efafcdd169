import type { VNode } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { STORED_PREFIX } from "../../protocol.ts";
import { unlessMissing } from "../client/api.ts";
import { headObject, objectUrl, type Place } from "../client/s3.ts";
import { formatBytes, formatTime, lastSegment } from "../format.ts";
import { useDesk, useLoad, usePermissions } from "../hooks.ts";
import { Button } from "../parts/controls.tsx";
import { Icon } from "../parts/icon.tsx";
import { Facts } from "../parts/layout.tsx";
import { Name } from "../parts/name.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { DeleteDialog } from "./delete-dialog.tsx";
import { Preview } from "./preview.tsx";
import { ShareDialog } from "./share-dialog.tsx";
import { Tags } from "./tags.tsx";
import { Versions } from "./versions.tsx";

const METADATA_PREFIX = "x-amz-meta-";

/** A header comes as one character for each byte of its UTF-8. */
function decodeHeader(value: string): string {
  return new TextDecoder().decode(Uint8Array.from(value, (mark) => mark.charCodeAt(0)));
}

function ObjectFacts({ place, headers }: { place: Place; headers: Headers }): VNode {
  const lockedUntil = headers.get("x-amz-object-lock-retain-until-date");
  const metadata = [...headers].filter(([name]) => name.startsWith(METADATA_PREFIX));
  return (
    <Facts
      of={[
        ["Key", place.key],
        ["Size", formatBytes(Number(headers.get("content-length")))],
        ["Modified", formatTime(headers.get("last-modified") ?? "")],
        ["Type", decodeHeader(headers.get(`${STORED_PREFIX}content-type`) ?? "")],
        ["ETag", headers.get("etag")?.replaceAll('"', "")],
        ["Storage class", headers.get("x-amz-storage-class")],
        ["Encryption", headers.get("x-amz-server-side-encryption")],
        ["Locked until", lockedUntil && formatTime(lockedUntil)],
        ["Legal hold", headers.get("x-amz-object-lock-legal-hold")],
        ["Replication", headers.get("x-amz-replication-status")],
        ...metadata.map(
          ([name, value]) => [`meta-${name.slice(METADATA_PREFIX.length)}`, decodeHeader(value)] as const,
        ),
      ]}
    />
  );
}

export function Details({ place, onChange, onClose }: { place: Place; onChange(): void; onClose(): void }): VNode {
  const { open, uploads } = useDesk();
  const may = usePermissions(place.bucket, place.key);
  const [changes, setChanges] = useState(0);
  const head = useLoad(() => headObject(place).catch(unlessMissing), [place, changes]);
  const panel = useRef<HTMLElement>(null);
  useLayoutEffect(() => {
    const opener = document.activeElement as HTMLElement | null;
    panel.current?.focus();
    return () => void requestAnimationFrame(() => document.activeElement?.matches("body, main") && opener?.focus());
  }, []);
  useEffect(() => uploads.listen("idle", () => setChanges((count) => count + 1)), []);
  const afterChange = (): void => {
    setChanges((count) => count + 1);
    onChange();
  };
  const afterDelete = (): void => {
    onChange();
    onClose();
  };
  const askToDelete = (): void =>
    open(<DeleteDialog bucket={place.bucket} entries={[{ kind: "object", key: place.key }]} onChange={afterDelete} />);

  const show = (headers: Headers | undefined): VNode => {
    if (!headers) return <Empty icon="trash" title="This object is deleted, or never existed" />;
    return (
      <>
        <div class="row">
          <a class="button" href={objectUrl(place)} download>
            <Icon name="download" />
            Download
          </a>
          <Button icon="link" onClick={() => open(<ShareDialog place={place} />)}>
            Share
          </Button>
          {may("s3:DeleteObject") && (
            <Button icon="trash" onClick={askToDelete}>
              Delete
            </Button>
          )}
        </div>
        <Preview place={place} headers={headers} />
        <ObjectFacts place={place} headers={headers} />
        {may("s3:GetObjectTagging") && <Tags place={place} mayEdit={may("s3:PutObjectTagging")} />}
      </>
    );
  };
  return (
    <aside
      ref={panel}
      class="card details stack"
      aria-label="Object"
      tabIndex={-1}
      onKeyDown={({ key }) => key === "Escape" && onClose()}
    >
      <header class="row nowrap">
        <h2>
          <Name of={lastSegment(place.key)} />
        </h2>
        <Button kind="quiet" icon="close" label="Close the details" onClick={onClose} />
      </header>
      <Loaded load={head}>{show}</Loaded>
      {may("s3:ListBucketVersions") && <Versions key={changes} place={place} may={may} onChange={afterChange} />}
    </aside>
  );
}
