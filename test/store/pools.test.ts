import { expect, test } from "bun:test";
import { objectSlot, uploadSlot } from "../../src/drive/slot.ts";
import { Dispatcher } from "../../src/store/dispatcher.ts";
import { Objects } from "../../src/store/objects.ts";
import { ATTRIBUTES, BUCKET, inWorld } from "../simulation/world.ts";

const SLOT = objectSlot(BUCKET, "k");
const codeOf = (error) => error.code;
const putIn = (node, pool) =>
  node.service.putInline({ pool, slot: SLOT, epoch: 0, attributes: ATTRIBUTES, bytes: Buffer.from("x"), expected: {} });

test.each([1, 2, 3, 4, 5, 6])(
  "seed %d: of two writers that chose different pools, one is sent to the other's",
  (seed) =>
    inWorld({ pools: 2, seed }, async ({ nodes }) => {
      await Promise.all(nodes.map((node, pool) => putIn(node, pool).catch(codeOf)));
      const holdings = await Promise.all([0, 1].map((pool) => nodes[0].service.holding({ pool, slot: SLOT })));
      expect(holdings.filter(Boolean)).toEqual(["object"]);
    }),
);

test("an upload that failed and turns up later does not draw writes and deletes away from the object", () =>
  inWorld({ pools: 2 }, async (world) => {
    const [node] = world.nodes;
    const upload = { pool: 0, slot: uploadSlot(BUCKET, "k", "late"), epoch: 0, attributes: ATTRIBUTES };
    for (const link of node.links.slice(1, 4)) link.drops = ["accept"];
    expect(await node.service.createUpload(upload).catch(codeOf)).toBe("ServiceUnavailable");
    await world.calm();
    node.links[0].cut = true;
    await putIn(node, 1);
    // With its holder in sight and two others unsure, the upload may have been chosen.
    await world.calm();
    world.drives[1].wipe();
    world.drives[2].wipe();
    expect((await node.service.getUpload(upload)).uploadId).toBe("late");

    const dispatcher = Object.assign(new Dispatcher([]), { owner: () => node.service });
    dispatcher.update(node.topology);
    const objects = new Objects(dispatcher, undefined);
    await objects.put(
      SLOT,
      (commit) => commit({ epoch: 0 }),
      { size: 2, chunks: [Buffer.from("yy")], expected: {} },
      ATTRIBUTES,
    );
    expect((await objects.head({ slot: SLOT })).size).toBe(2);
    await objects.deleteVersion(SLOT, {});
    expect(await objects.head({ slot: SLOT }).catch(codeOf)).toBe("NoSuchKey");
  }));
