/** The full pass's check of each slot. It looks without a lock, and hands the healer only what needs it. */
import { mapLimited } from "../../common/lists.ts";
import { Detail } from "../../drive/drive.ts";
import { unpackRecord } from "../../drive/record.ts";
import type { Slot } from "../../drive/slot.ts";
import type { ErasureSet } from "../../set/erasure-set.ts";
import { gather } from "../../set/gather.ts";
import type { Patient } from "../heal/healer.ts";
import type { Visitor } from "./full-pass.ts";
import type { ScannerHost } from "./protocol.ts";

const AT_ONCE = 64;

/** An inline shard is verified by this look. A shard file is only seen to be there, so `deep` sends it on. */
async function isSound(set: ErasureSet, slot: Slot, deep: boolean): Promise<boolean> {
  const { replies, errors } = await gather(
    set.context.clock,
    set.usable(set.readQuorum),
    ({ drive }) => drive.read({ slot, detail: Detail.wholeness }),
    { sufficient: ({ count }) => count >= set.readQuorum },
  );
  const rows = replies.filter((reply) => reply !== undefined).map((reply) => reply.rows[0]);
  const [first] = rows;
  if (!first || errors.length > 0 || !rows.every((row) => row?.whole)) return false;
  return !deep || (unpackRecord(first.record).data?.form ?? "inline") === "inline";
}

export function healCheck(set: ErasureSet, pool: number, host: Pick<ScannerHost, "repair">): Visitor {
  return async ({ bucket, space, slots, deep }) => {
    const found = await mapLimited(slots, AT_ONCE, async ({ key, version, agreed, size }): Promise<Patient[]> => {
      const slot = { bucket, space, key, version };
      return agreed && (await isSound(set, slot, deep)) ? [] : [{ pool, slot, size, deep }];
    });
    const patients = found.flat();
    return { checked: slots.length, repaired: patients.length > 0 ? await host.repair(patients) : 0 };
  };
}
