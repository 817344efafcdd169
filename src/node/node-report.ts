/** What a node tells the others about its drives. The format that they share is sent once. */
import { elementAt } from "../common/lists.ts";
import type { DriveReport } from "../drive/control.ts";
import type { PoolFormat } from "../drive/format.ts";
import { defineCall } from "../grid/definitions.ts";
import { poolFormatOf } from "./drive-checks.ts";

export interface NodeReport {
  formats: PoolFormat[];
  drives: { path: string; report: DriveReport; place?: [format: number, id: string] }[];
}

export const nodeReport = defineCall<NodeReport, void>(93, "node.report");

export function packReports(reports: [path: string, DriveReport][]): NodeReport {
  const formats: PoolFormat[] = [];
  const drives = reports.map(([path, { format, ...report }]): NodeReport["drives"][number] => {
    if (!format) return { path, report };
    const shared = poolFormatOf(format);
    const known = formats.findIndex((other) => Bun.deepEquals(other, shared));
    return { path, report, place: [known < 0 ? formats.push(shared) - 1 : known, format.this] };
  });
  return { formats, drives };
}

export function unpackReports({ formats, drives }: NodeReport): [path: string, DriveReport][] {
  return drives.map(({ path, report, place }) => [
    path,
    { ...report, format: place && { ...elementAt(formats, place[0]), this: place[1] } },
  ]);
}
