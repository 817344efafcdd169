import { expect, spyOn, test } from "bun:test";
import { packRecord, tombstone } from "../../src/drive/record.ts";
import { objectSlot } from "../../src/drive/slot.ts";
import { Tables } from "../../src/drive/tables.ts";
import { BUCKET, inWorld } from "../simulation/world.ts";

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
