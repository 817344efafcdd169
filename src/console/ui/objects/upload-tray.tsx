import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { counted, formatBytes, formatNumber, lastSegment, sum } from "../format.ts";
import { useDesk } from "../hooks.ts";
import { Button } from "../parts/controls.tsx";
import { Dialog } from "../parts/dialog.tsx";
import { Name, plainName, Subjects } from "../parts/name.tsx";
import { pathOf, type Upload, type UploadQueue } from "./upload-queue.ts";

const REDRAW_MS = 100;
const MAX_SHOWN = 30;
const SHOWN_FIRST: Upload["state"][] = ["sending", "failed", "exists", "waiting", "cancelled", "done"];

function useChanges(queue: UploadQueue): void {
  const [, setDrawn] = useState({});
  useEffect(() => {
    let timer: number | undefined;
    const redraw = (): void => {
      timer = undefined;
      setDrawn({});
    };
    const warnOfLeaving = (event: Event): void => {
      if (queue.isBusy) event.preventDefault();
    };
    const stop = queue.listen("change", () => {
      if (timer === undefined) timer = setTimeout(redraw, REDRAW_MS);
    });
    addEventListener("beforeunload", warnOfLeaving);
    return () => {
      stop();
      removeEventListener("beforeunload", warnOfLeaving);
    };
  }, [queue]);
}

function describe({ state, file, sentBytes, problem = "" }: Upload): string {
  return {
    waiting: "Waiting",
    sending: `${formatBytes(sentBytes)} of ${formatBytes(file.size)}`,
    done: formatBytes(file.size),
    exists: "An object of this name exists",
    failed: plainName(problem),
    cancelled: "Cancelled",
  }[state];
}

/** The tray shows only the ends of names, and keeps files that were meant for other folders. */
function ReplaceDialog({ chosen }: { chosen: Upload[] }): VNode {
  const { uploads: queue } = useDesk();
  const title = `Replace ${counted(chosen.length, "object")}?`;
  return (
    <Dialog title={title} action="Replace" isDangerous onSubmit={async () => queue.repeat(chosen)}>
      <Subjects of={chosen.map(({ place }) => pathOf(place))} />
      <p>Unless the bucket keeps versions, this cannot be undone.</p>
    </Dialog>
  );
}

export function UploadTray(): VNode | null {
  const { uploads: queue, open } = useDesk();
  useChanges(queue);
  const { uploads, isBusy } = queue;
  if (uploads.length === 0) return null;
  const byState = Object.groupBy(uploads, ({ state }) => state);
  const { done = [], exists = [], failed = [], sending = [], waiting = [] } = byState;
  const shown = SHOWN_FIRST.flatMap((state) => byState[state]?.slice(0, MAX_SHOWN) ?? []).slice(0, MAX_SHOWN);
  const totalBytes = sum(done.concat(sending, waiting), ({ file }) => file.size);
  return (
    <section class="card tray stack" aria-label="Uploads">
      <header class="row">
        <output>{`Uploaded ${formatNumber(done.length)} of ${counted(uploads.length, "file")}`}</output>
        <span class="spacer" />
        {isBusy ? (
          <Button onClick={() => queue.cancelAll()}>Cancel all</Button>
        ) : (
          <Button kind="quiet" icon="close" label="Dismiss" onClick={() => queue.clear()} />
        )}
      </header>
      {isBusy && (
        <progress aria-label="All uploads" max={totalBytes || 1} value={sum(uploads, ({ sentBytes }) => sentBytes)} />
      )}
      <ul>
        {shown.map((upload) => (
          <li key={upload.id} class={upload.state}>
            <div>
              <Name of={lastSegment(upload.place.key)} />
              <small>{describe(upload)}</small>
            </div>
            {["sending", "waiting"].includes(upload.state) && (
              <Button
                kind="quiet"
                icon="close"
                label={`Cancel ${plainName(upload.place.key)}`}
                onClick={() => queue.cancel(upload)}
              />
            )}
          </li>
        ))}
      </ul>
      {exists.length + failed.length > 0 && (
        <footer class="row">
          {exists.length > 0 && (
            <Button onClick={() => open(<ReplaceDialog chosen={exists} />)}>
              Replace {counted(exists.length, "object")}
            </Button>
          )}
          {failed.length > 0 && (
            <Button onClick={() => queue.repeat(failed)}>Retry {counted(failed.length, "file")}</Button>
          )}
        </footer>
      )}
    </section>
  );
}
