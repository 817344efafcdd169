import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { Button } from "./controls.tsx";

const ROWS_AT_A_TIME = 200;

export interface Column<Row> {
  title: string;
  /** Numbers and buttons stand to the right, and the title of buttons is only read out. */
  kind?: "number" | "actions";
  /** Left out on a narrow screen. */
  isMinor?: boolean;
  cell(row: Row): ComponentChildren;
}

export function Table<Row>(props: { rows: readonly Row[]; columns: Column<Row>[]; keyOf(row: Row): string }): VNode {
  const { rows, columns, keyOf } = props;
  const [shown, setShown] = useState(ROWS_AT_A_TIME);
  const classOf = ({ kind, isMinor }: Column<Row>): string => `${kind ?? ""} ${isMinor ? "minor" : ""}`;
  return (
    <div class="table">
      <table>
        <thead>
          <tr>
            {columns.map((column) => (
              <th key={column.title} scope="col" class={classOf(column)}>
                <span class={column.kind === "actions" ? "unshown" : ""}>{column.title}</span>
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.slice(0, shown).map((row) => (
            <tr key={keyOf(row)}>
              {columns.map((column) => (
                <td key={column.title} class={classOf(column)}>
                  {column.cell(row)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
      {rows.length > shown && (
        <Button kind="quiet" onClick={() => setShown(shown + ROWS_AT_A_TIME)}>
          Show more of the {rows.length}
        </Button>
      )}
    </div>
  );
}
