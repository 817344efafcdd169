import { hierarchy, treemap } from "d3-hierarchy";
import type { VNode } from "preact";
import { counted, formatBytes, formatNumber } from "../format.ts";
import { useSize } from "../hooks.ts";
import { Name, plainName } from "../parts/name.tsx";
import { type Column, Table } from "../parts/table.tsx";
import type { Measure, Share } from "./shares.ts";

const HUES = 6;
const LABEL_SPACE = { width: 48, height: 44 };

interface Branch {
  share?: Share;
  children?: Branch[];
}

function hueOf({ href }: Share, at: number): string {
  return href ? `hue-${at % HUES}` : "";
}

/** The table beside it has the same links for the keyboard, and room for the smallest. */
export function Treemap({ shares, measure }: { shares: Share[]; measure: Measure }): VNode {
  const { ref, width, height } = useSize<HTMLElement>();
  const tree = hierarchy<Branch>({ children: shares.map((share) => ({ share })) }).sum(
    ({ share }) => share?.[measure] ?? 0,
  );
  const tiles = treemap<Branch>().size([width, height]).paddingInner(3).round(true)(tree).leaves();
  return (
    <figure ref={ref} class="treemap" aria-label="Treemap">
      {tiles.map(({ data: { share }, x0, x1, y0, y1 }, at) => {
        if (!share || !(x1 > x0 && y1 > y0)) return null;
        const amount = measure === "bytes" ? formatBytes(share.bytes) : counted(share.objects, "object");
        const style = { left: `${x0}px`, top: `${y0}px`, width: `${x1 - x0}px`, height: `${y1 - y0}px` };
        return (
          <a
            key={share.href ?? ""}
            href={share.href}
            class={hueOf(share, at)}
            style={style}
            tabIndex={-1}
            title={`${plainName(share.name)}: ${amount}`}
          >
            {x1 - x0 >= LABEL_SPACE.width && y1 - y0 >= LABEL_SPACE.height && (
              <span>
                <Name of={share.name} />
                <small>{amount}</small>
              </span>
            )}
          </a>
        );
      })}
    </figure>
  );
}

export function ShareTable({ shares }: { shares: Share[] }): VNode {
  const nameOf = (share: Share): VNode => (
    <a class="entry" href={share.href}>
      <span class={`swatch ${hueOf(share, shares.indexOf(share))}`} />
      <Name of={share.name} />
    </a>
  );
  const columns: Column<Share>[] = [
    { title: "Name", cell: nameOf },
    { title: "Size", kind: "number", cell: ({ bytes }) => formatBytes(bytes) },
    { title: "Objects", kind: "number", cell: ({ objects }) => formatNumber(objects) },
  ];
  return <Table rows={shares} columns={columns} keyOf={({ href }) => href ?? ""} />;
}
