/** Draws only the rows in view, and asks for the next page before they run out. */
import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Entry } from "../client/s3.ts";
import { formatBytes, formatTime } from "../format.ts";
import { useSize } from "../hooks.ts";
import { Icon } from "../parts/icon.tsx";
import { Badge } from "../parts/layout.tsx";
import { Name, plainName } from "../parts/name.tsx";
import { link } from "../route.ts";

/** As in the style sheet. */
const ROW_HEIGHT = 40;
const SPARE_ROWS = 15;
const ROWS_AHEAD = 300;

interface EntryListProps {
  bucket: string;
  prefix: string;
  entries: Entry[];
  shownKey: string;
  /** Absent when nothing can be done with a selection. */
  selected?: ReadonlySet<string>;
  onSelect(keys: ReadonlySet<string>): void;
  onNearEnd(): void;
}

function moveFocus(event: KeyboardEvent): void {
  const target = event.target as HTMLElement;
  const row = target.closest("li");
  const neighbour = { ArrowDown: row?.nextElementSibling, ArrowUp: row?.previousElementSibling }[event.key];
  const next = neighbour?.querySelector<HTMLElement>(target.localName);
  if (!next) return;
  event.preventDefault();
  next.focus();
}

export function EntryList({ bucket, prefix, entries, shownKey, selected, onSelect, onNearEnd }: EntryListProps): VNode {
  const { ref, height } = useSize<HTMLDivElement>();
  const [topRow, setTopRow] = useState(0);
  const first = Math.max(0, Math.min(topRow, entries.length) - SPARE_ROWS);
  const end = topRow + Math.ceil(height / ROW_HEIGHT) + SPARE_ROWS;
  useEffect(() => {
    if (end + ROWS_AHEAD > entries.length) onNearEnd();
  }, [end, entries]);
  const selectAll = (isOn: boolean): void =>
    onSelect(new Set(isOn ? entries.filter(({ kind }) => kind !== "marker").map(({ key }) => key) : []));

  const row = ({ kind, key, size, modifiedAt }: Entry, at: number): VNode => {
    const name = key.slice(prefix.length) || "(the folder itself)";
    const href = link("objects", kind === "folder" ? { bucket, prefix: key } : { bucket, prefix, key });
    return (
      <li
        key={key}
        class={`entry-row ${kind}`}
        aria-current={key === shownKey || undefined}
        aria-posinset={first + at + 1}
        aria-setsize={entries.length}
      >
        {selected && (
          <input
            type="checkbox"
            aria-label={`Select ${plainName(name)}`}
            checked={selected.has(key)}
            disabled={kind === "marker"}
            onChange={() => onSelect(selected.symmetricDifference(new Set([key])))}
          />
        )}
        <a class="entry" href={href} title={plainName(name)}>
          <Icon name={kind === "folder" ? "folder" : "file"} />
          <Name of={name} />
        </a>
        <span class="size">{kind === "marker" ? <Badge>Deleted</Badge> : kind === "object" && formatBytes(size)}</span>
        <span class="time">{kind !== "folder" && formatTime(modifiedAt)}</span>
      </li>
    );
  };
  return (
    <>
      <div class="entry-row titles">
        {selected && (
          <input
            type="checkbox"
            aria-label="Select all"
            checked={selected.size > 0}
            onChange={() => selectAll(selected.size === 0)}
          />
        )}
        <span class="entry">Name</span>
        <span class="size">Size</span>
        <span class="time">Modified</span>
      </div>
      <div
        ref={ref}
        class="entries"
        onScroll={({ currentTarget }) => setTopRow(Math.floor(currentTarget.scrollTop / ROW_HEIGHT))}
      >
        <ul
          aria-label="Objects"
          style={{ height: `${entries.length * ROW_HEIGHT}px`, paddingTop: `${first * ROW_HEIGHT}px` }}
          onKeyDown={moveFocus}
        >
          {entries.slice(first, end).map(row)}
        </ul>
      </div>
    </>
  );
}
