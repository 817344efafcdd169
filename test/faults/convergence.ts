import { expect } from "bun:test";
import { basename } from "node:path";
import { operatorOf } from "../e2e/admin/support.ts";
import { countRows, shardFiles, untilSettled } from "../support/drives.ts";
import type { TestServer } from "../support/server.ts";
import { until } from "../support/until.ts";
import { RACED_BUCKETS } from "./clients.ts";

/** Waits until the drives of one set, by themselves, hold every object whole and nothing else. */
export async function untilConverged(server: TestServer, drives: string[]) {
  const { s3, heal } = operatorOf(server);
  await until(async () => {
    for (const Bucket of RACED_BUCKETS) {
      const { Uploads = [] } = await s3.listMultipartUploads({ Bucket });
      for (const { Key, UploadId } of Uploads) await s3.abortMultipartUpload({ Bucket, Key, UploadId });
    }
    await untilSettled(drives);
    const rowCount = await countRows(drives[0], "records");
    const namesOn = (drive: string) => shardFiles(drive).map((path) => basename(path));
    for (const drive of drives) {
      expect(await countRows(drive, "facts WHERE name = 'filling'"), `${drive} is filling`).toBe(0);
      expect(await countRows(drive, "records WHERE space != 0"), `uploads and parts on ${drive}`).toBe(0);
      expect(await countRows(drive, "records"), `rows on ${drive}`).toBe(rowCount);
      expect(namesOn(drive), `files on ${drive}`).toEqual(namesOn(drives[0]));
      expect(namesOn(drive), `files on ${drive}`).toHaveLength(await countRows(drive, "shard_files WHERE claims > 0"));
    }
  });
  const { summary, items } = await heal("", { dryRun: true, scanMode: 2 });
  const objects = items.filter(({ type }) => type === "object");
  expect(summary).toBe("finished");
  expect(objects.filter(({ before }) => before.drives.some(({ state }) => state !== "ok"))).toEqual([]);
  expect(await countRows(drives[0], "records WHERE bucket != 0"), "rows for versions").toBe(objects.length);
}
