import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { hasStatus } from "../client/api.ts";
import { s3 } from "../client/s3.ts";
import { counted, formatNumber } from "../format.ts";
import { useDesk, usePermissions } from "../hooks.ts";
import { Button, Check, Input } from "../parts/controls.tsx";
import { Dialog } from "../parts/dialog.tsx";
import { Icon } from "../parts/icon.tsx";
import { Empty, Failure, Loading, Problem } from "../parts/states.tsx";
import { go, link } from "../route.ts";
import { BucketPage } from "./bucket-page.tsx";
import { DeleteDialog } from "./delete-dialog.tsx";
import { Details } from "./details.tsx";
import { EntryList } from "./entry-list.tsx";
import { DropZone, UploadButtons } from "./pick-files.tsx";
import { Unlisted } from "./unlisted.tsx";
import { useListing } from "./use-listing.ts";

const TYPING_PAUSE_MS = 200;

function NewFolder({ bucket, prefix }: { bucket: string; prefix: string }): VNode {
  async function create(name: string): Promise<void> {
    const key = `${prefix}${name.replace(/\/?$/, "/")}`;
    await s3("PUT", { bucket, key }, { headers: { "if-none-match": "*" } }).catch((error: unknown) => {
      if (!hasStatus(error, 412)) throw error;
    });
    go("objects", { bucket, prefix: key });
  }
  return (
    <Dialog title="New folder" action="Create" onSubmit={(entered) => create(entered.text("name"))}>
      <Input label="Name" name="name" pattern=".*\S.*" required />
    </Dialog>
  );
}

export function Browser({ bucket, prefix, shownKey }: { bucket: string; prefix: string; shownKey: string }): VNode {
  const { open, uploads } = useDesk();
  const may = usePermissions(bucket, `${prefix}*`);
  const [typed, setTyped] = useState("");
  const [search, setSearch] = useState("");
  const [showsDeleted, setShowsDeleted] = useState(false);
  const [selected, setSelected] = useState<ReadonlySet<string>>(new Set());
  const listing = useListing({ bucket, prefix: prefix + search, showsDeleted });
  const { entries, error, hasMore } = listing;
  useEffect(() => {
    const timer = setTimeout(() => setSearch(typed), TYPING_PAUSE_MS);
    return () => clearTimeout(timer);
  }, [typed]);
  useEffect(() => setSelected(new Set()), [listing.id]);
  useEffect(() => uploads.listen("idle", listing.reload), []);

  const chosen = selected.size > 0 ? (entries ?? []).filter(({ key }) => selected.has(key)) : [];
  const afterDelete = (): void => {
    setSelected(new Set());
    listing.reload();
    if (selected.has(shownKey)) go("objects", { bucket, prefix });
  };

  if (!entries && hasStatus(error, 404)) {
    return (
      <Empty icon="bucket" title={`There is no bucket named ${bucket}`}>
        <a href={link("buckets")}>Go to the buckets</a>
      </Empty>
    );
  }

  function content(): VNode {
    if (!entries && hasStatus(error, 403)) return <Unlisted bucket={bucket} prefix={prefix} />;
    if (!entries) return error === undefined ? <Loading /> : <Failure error={error} retry={listing.reload} />;
    if (entries.length === 0 && !hasMore) {
      return (
        <Empty
          icon={search ? "search" : "folder"}
          title={search ? "No name here begins with that" : "Nothing here yet"}
        >
          <p>
            {search
              ? "The search matches the start of a name, and its case."
              : may("s3:PutObject") && "Drop files or folders here to upload them."}
          </p>
        </Empty>
      );
    }
    return (
      <>
        <EntryList
          key={listing.id}
          {...{ bucket, prefix, entries, shownKey }}
          selected={may("s3:DeleteObject") ? selected : undefined}
          onSelect={setSelected}
          onNearEnd={listing.loadMore}
        />
        <Problem error={error} />
        <footer class="row">
          <output>{hasMore ? `${formatNumber(entries.length)} items so far` : counted(entries.length, "item")}</output>
          {error !== undefined && <Button onClick={listing.loadMore}>Try again</Button>}
          {listing.isFull && <Button onClick={listing.moveOn}>Go on from the last</Button>}
        </footer>
      </>
    );
  }

  return (
    <BucketPage bucket={bucket} prefix={prefix} current="objects">
      <div class={`browser ${shownKey ? "with-details" : ""}`}>
        <DropZone bucket={bucket} prefix={prefix}>
          <div class="row toolbar">
            <label class="search">
              <Icon name="search" />
              <input
                type="search"
                aria-label="Search by prefix"
                placeholder="Search by prefix"
                onInput={(event) => setTyped(event.currentTarget.value)}
              />
            </label>
            {may("s3:ListBucketVersions") && (
              <Check label="Show deleted" checked={showsDeleted} onChange={() => setShowsDeleted(!showsDeleted)} />
            )}
            <span class="spacer" />
            <Button kind="quiet" icon="refresh" label="Refresh" onClick={listing.reload} />
            {chosen.length > 0 ? (
              <Button
                kind="danger"
                icon="trash"
                onClick={() => open(<DeleteDialog bucket={bucket} entries={chosen} onChange={afterDelete} />)}
              >
                Delete {counted(chosen.length, "item")}
              </Button>
            ) : (
              may("s3:PutObject") && (
                <>
                  <Button
                    kind="quiet"
                    icon="folderPlus"
                    label="New folder"
                    onClick={() => open(<NewFolder bucket={bucket} prefix={prefix} />)}
                  />
                  <UploadButtons bucket={bucket} prefix={prefix} />
                </>
              )
            )}
          </div>
          {content()}
        </DropZone>
        {shownKey && (
          <Details
            key={shownKey}
            place={{ bucket, key: shownKey }}
            onChange={listing.reload}
            onClose={() => go("objects", { bucket, prefix })}
          />
        )}
      </div>
    </BucketPage>
  );
}
