import { expect, spyOn, test } from "bun:test";
import { mkdirSync, rmSync } from "node:fs";
import { systemClock } from "../../src/common/clock.ts";
import { measureSpace } from "../../src/drive/capacity.ts";
import { IndexDatabase } from "../../src/drive/database.ts";
import { LocalDrive } from "../../src/drive/local-drive.ts";
import { drivePaths } from "../../src/drive/paths.ts";
import { packRecord, tombstone } from "../../src/drive/record.ts";
import { objectSlot } from "../../src/drive/slot.ts";
import { Tables } from "../../src/drive/tables.ts";
import { BUCKET, inWorld } from "../simulation/world.ts";
import { temporaryFolder } from "../support/process.ts";

test("an index whose search misses a row that it holds is rebuilt, not tried again for ever", () =>
  inWorld({}, async ({ drives: [{ local }] }) => {
    const [slot, stamp] = [objectSlot(BUCKET, "k"), "1".repeat(24)];
    const accept = () => local.accept({ slot, stamp, record: packRecord(slot, stamp, tombstone(stamp, 0)) });
    await accept();
    await accept();
    expect(local.indexDamaged).toBe(false);
    using _ = spyOn(Tables.prototype, "rows").mockReturnValue([]);
    expect(await accept().catch(({ code }) => code)).toBe("DriveOffline");
    expect([local.indexDamaged, local.failure]).toEqual([true, undefined]);
  }));

test("one of two drives puts no new row beside a rotten one, where it would hide it from later searches", async () => {
  const root = await temporaryFolder();
  const paths = drivePaths(root);
  mkdirSync(paths.system);
  const options = { paths, driveIndex: 0, answersAlone: true, hasTwin: true, clock: systemClock, measureSpace };
  const stamp = "1".repeat(24);
  const accept = (drive, key) => {
    const slot = objectSlot(BUCKET, key);
    return drive
      .accept({ slot, stamp, record: packRecord(slot, stamp, tombstone(stamp, 0)) })
      .catch(({ code }) => code);
  };
  const before = new LocalDrive(options);
  for (const key of ["b", "m", "x"]) await accept(before, key);
  before.close();
  const index = new IndexDatabase(paths);
  index.sql.run("UPDATE records SET key = 'c' WHERE key = 'm'");
  index.closeCleanly();

  const drive = new LocalDrive(options);
  expect(await accept(drive, "y")).toMatchObject({ whole: true });
  expect([await accept(drive, "d"), drive.indexDamaged]).toEqual(["DriveOffline", true]);
  drive.close();
  rmSync(root, { recursive: true });
});
