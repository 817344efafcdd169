import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { checkUnchanged } from "../client/api.ts";
import { getTags, type Place, putTags, type Tag } from "../client/s3.ts";
import { useDesk, useLoad } from "../hooks.ts";
import { Button } from "../parts/controls.tsx";
import { Dialog } from "../parts/dialog.tsx";
import { Names } from "../parts/layout.tsx";
import { Loaded } from "../parts/states.tsx";

const MAX_TAGS = 10;

function TagsDialog({ tags, save }: { tags: Tag[]; save(tags: Tag[]): Promise<void> }): VNode {
  const [rows, setRows] = useState<Tag[]>(tags.length > 0 ? tags : [["", ""]]);
  return (
    <Dialog title="Tags" action="Save" onSubmit={() => save(rows.filter(([key, value]) => key || value))}>
      {rows.map(([key, value], at) => (
        <div key={at} class="row nowrap">
          <input
            aria-label={`Key ${at + 1}`}
            placeholder="Key"
            value={key}
            onInput={(event) => setRows(rows.with(at, [event.currentTarget.value, value]))}
          />
          <input
            aria-label={`Value ${at + 1}`}
            placeholder="Value"
            value={value}
            onInput={(event) => setRows(rows.with(at, [key, event.currentTarget.value]))}
          />
          <Button
            kind="quiet"
            icon="close"
            label={`Remove tag ${at + 1}`}
            onClick={() => setRows(rows.toSpliced(at, 1))}
          />
        </div>
      ))}
      <div>
        <Button icon="plus" disabled={rows.length >= MAX_TAGS} onClick={() => setRows([...rows, ["", ""]])}>
          Add a tag
        </Button>
      </div>
    </Dialog>
  );
}

export function Tags({ place, mayEdit }: { place: Place; mayEdit: boolean }): VNode {
  const { open } = useDesk();
  const tags = useLoad(() => getTags(place), [place]);
  const { value } = tags;
  async function save(next: Tag[]): Promise<void> {
    checkUnchanged("the tags", value, await getTags(place));
    await putTags(place, next);
  }
  return (
    <section aria-label="Tags">
      <header class="row">
        <h3>Tags</h3>
        {mayEdit && value && (
          <Button
            kind="quiet"
            icon="edit"
            label="Edit tags"
            onClick={() => open(<TagsDialog tags={value} save={(next) => save(next).finally(tags.reload)} />)}
          />
        )}
      </header>
      <Loaded load={tags}>
        {(list) => <Names of={list.map(([key, text]) => (text ? `${key}: ${text}` : key))} />}
      </Loaded>
    </section>
  );
}
