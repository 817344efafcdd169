import { elementAt } from "../common/lists.ts";
import { serve } from "../grid/service.ts";
import type { ServiceContext } from "../services/context.ts";
import { DriveFiller } from "../services/heal/drive-filler.ts";
import { Healer } from "../services/heal/healer.ts";
import { PendingSweeper } from "../services/heal/pending-sweeper.ts";
import type { ParitySettings } from "../set/geometry.ts";
import { ownerCalls } from "../set/protocol.ts";
import type { StorageNode } from "./storage-node.ts";

export function wireHealing(
  node: StorageNode,
  context: ServiceContext,
  parity: ParitySettings,
  serving: Promise<void>,
): { healer: Healer; filler: DriveFiller } {
  const healer = new Healer(context);
  serve(node.threadRouter, ownerCalls, {
    settle: (located) => node.dispatcher.owner(located.slot).settle(located),
    latest: (located) => node.dispatcher.owner(located.slot).latest(located),
    reportDamage: async (located) => healer.enqueue(located),
    reportRelease: async ({ slot, transition }) => context.store.tierKeeper?.noteRelease(slot, transition),
  });
  const filler = new DriveFiller(context, healer, parity, async ({ localThread = -1 }, openedAs) => {
    const drive = elementAt(node.drives, localThread);
    try {
      await drive.control.finishFilling(openedAs);
    } finally {
      node.supervisor.probe(drive);
    }
  });
  void serving.then(() => {
    filler.start();
    new PendingSweeper(context, healer).start();
  });
  return { healer, filler };
}
