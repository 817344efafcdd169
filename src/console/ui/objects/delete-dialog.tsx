import type { VNode } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import { type Deleted, deleteEntries } from "../client/deletion.ts";
import { type Entry, getVersioning } from "../client/s3.ts";
import { counted } from "../format.ts";
import { useDesk, useLoad } from "../hooks.ts";
import { Input } from "../parts/controls.tsx";
import { Dialog } from "../parts/dialog.tsx";
import { Subjects } from "../parts/name.tsx";

interface DeleteProps {
  bucket: string;
  entries: Pick<Entry, "kind" | "key">[];
  /** Also after a failure, since some may have gone. */
  onChange(): void;
}

export function DeleteDialog({ bucket, entries, onChange }: DeleteProps): VNode {
  const { tell } = useDesk();
  const versioning = useLoad(() => getVersioning(bucket), [bucket]);
  const [progress, setProgress] = useState<Deleted>();
  const [closing] = useState(() => new AbortController());
  useLayoutEffect(() => () => closing.abort(), []);
  const hasFolders = entries.some(({ kind }) => kind === "folder");

  async function submit(): Promise<void> {
    let totals: Deleted = { count: 0, refused: 0 };
    try {
      for await (totals of deleteEntries(bucket, entries, closing.signal)) setProgress(totals);
    } finally {
      if (totals.count > 0 || totals.refused === 0) onChange();
    }
    if (totals.refused > 0)
      throw new Error(`${counted(totals.refused, "object")} could not be deleted. ${totals.cause}`);
    tell(`Deleted ${counted(totals.count, "object")}`);
  }
  return (
    <Dialog title={`Delete ${counted(entries.length, "item")}?`} action="Delete" isDangerous onSubmit={submit}>
      <Subjects of={entries.map(({ key }) => key)} />
      <p>
        {hasFolders && "A folder goes with everything in it. "}
        {versioning.value === "Enabled"
          ? "The bucket keeps their versions, so they can be restored."
          : "This cannot be undone."}
      </p>
      {hasFolders && <Input label='Type "delete" to confirm' pattern="delete" required />}
      {progress && <output>{counted(progress.count, "object")} deleted so far.</output>}
    </Dialog>
  );
}
