import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { UsageReport } from "../../../admin/usage-report.ts";
import { admin } from "../client/api.ts";
import { counted, formatBytes, formatDuration, formatNumber, formatTime } from "../format.ts";
import { useLoad } from "../hooks.ts";
import { Switch } from "../parts/controls.tsx";
import { Card, Figure, Page, Trail } from "../parts/layout.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { link } from "../route.ts";
import { Growth } from "./growth.tsx";
import { Histogram, SIZE_RANGES, VERSION_RANGES } from "./histogram.tsx";
import { type Measure, sharesOf } from "./shares.ts";
import { ShareTable, Treemap } from "./treemap.tsx";

const REFRESH_MS = 10_000;
const MAX_CHILDREN = 100;
const MEASURES = [
  ["bytes", "Size"],
  ["objects", "Objects"],
] as const;

function Figures({ report }: { report: UsageReport }): VNode {
  const { bytes, objects, versions, deleteMarkers, uploads, uploadBytes } = report;
  const { value: space } = useLoad(() => admin<{ capacity: number; freeCapacity: number }>("GET", "datausageinfo"), []);
  return (
    <div class="figures">
      <Figure
        label="Stored"
        value={formatBytes(bytes)}
        note={
          uploads > 0
            ? `and ${formatBytes(uploadBytes)} in ${counted(uploads, "unfinished upload")}`
            : "All versions, without parity"
        }
      />
      <Figure
        label="Objects"
        value={formatNumber(objects)}
        note={versions > 0 ? `${formatBytes(bytes / versions)} on average` : undefined}
      />
      <Figure
        label="Older versions"
        value={formatNumber(versions - objects)}
        note={counted(deleteMarkers, "delete marker")}
      />
      <Figure
        label="Free on the drives"
        value={space ? formatBytes(space.freeCapacity) : "–"}
        note={space && `of ${formatBytes(space.capacity)}, after parity`}
      />
    </div>
  );
}

function freshness({ scannedAt }: UsageReport): string {
  const seconds = (Date.now() - Date.parse(scannedAt)) / 1000;
  return `Counts every write up to ${formatTime(scannedAt)}, ${seconds < 2 ? "a moment" : formatDuration(seconds)} ago.`;
}

export function Usage({ bucket, prefix }: { bucket: string; prefix: string }): VNode {
  const usage = useLoad(
    () => admin<UsageReport>("GET", "usage", { bucket, prefix, limit: MAX_CHILDREN }),
    [bucket, prefix],
    REFRESH_MS,
  );
  const [measure, setMeasure] = useState<Measure>("bytes");
  const linkTo = (folder: string): string => link("usage", { bucket, prefix: folder });
  const first: [string, string][] = [["Usage", link("usage")]];
  if (bucket) first.push([bucket, linkTo("")]);

  const show = (report: UsageReport): VNode => {
    const shares = sharesOf(report, measure);
    return (
      <>
        <Figures report={report} />
        <Card
          title={bucket ? "By prefix" : "By bucket"}
          actions={<Switch label="Measure" options={MEASURES} value={measure} onChange={setMeasure} />}
        >
          {shares.length === 0 ? (
            <Empty icon="chart" title="Nothing is stored here">
              <p>What is uploaded shows up within moments.</p>
            </Empty>
          ) : (
            <div class="breakdown">
              <Treemap shares={shares} measure={measure} />
              <ShareTable shares={shares} />
            </div>
          )}
        </Card>
        {!prefix && <Growth report={report} measure={measure} />}
        <div class="pair">
          <Card title="Objects by size">
            <Histogram ranges={SIZE_RANGES} counts={report.sizeHistogram} />
          </Card>
          <Card title="Keys by number of versions">
            <Histogram ranges={VERSION_RANGES} counts={report.versionHistogram} />
          </Card>
        </div>
      </>
    );
  };
  const browse = bucket && (
    <a class="button" href={link("objects", { bucket, prefix })}>
      Browse these objects
    </a>
  );
  return (
    <Page
      title="Usage"
      heading={<Trail first={first} prefix={prefix} linkTo={linkTo} />}
      about={usage.value && freshness(usage.value)}
      actions={browse}
    >
      <Loaded load={usage}>{show}</Loaded>
    </Page>
  );
}
