/** A write that starts over, and meets its own first try after another writer or another look has been at the key. */
import { describe, expect, spyOn, test } from "bun:test";
import { fenced } from "../../src/drive/errors.ts";
import { objectSlot, uploadSlot } from "../../src/drive/slot.ts";
import { Rejection, Transaction } from "../../src/set/transaction.ts";
import { ATTRIBUTES, BUCKET, inWorld, md5 } from "../simulation/world.ts";

const SLOT = objectSlot(BUCKET, "k");
const codeOf = (error) => error.code;
const { look, propose } = Transaction.prototype;

function reach({ links }, call, drives) {
  for (const [index, link] of links.entries()) link.drops = drives.includes(index) ? [] : [call];
}

function put({ service }, text, versioning, conditions?, pool = 0) {
  const request = { pool, slot: SLOT, epoch: 0, attributes: ATTRIBUTES, expected: {}, sha256: false };
  return service.putInline({ ...request, bytes: Buffer.from(text), versioning, conditions });
}

/** Of the next proposal for an object. */
function replaceProposal(replacement) {
  let isSpent = false;
  return spyOn(Transaction.prototype, "propose").mockImplementation(function (slot, proposal) {
    const send = () => propose.call(this, slot, proposal);
    if (isSpent || slot.space !== SLOT.space) return send();
    isSpent = true;
    return replacement(send, this.ballot);
  });
}

/** It reaches two of the four drives, and is told to start over once `meanwhile` has run. */
function cutOff(node, meanwhile) {
  return replaceProposal(async (send, ballot) => {
    reach(node, "accept", [2, 3]);
    await send().catch(codeOf);
    await meanwhile();
    throw new Rejection(fenced(ballot), 2);
  });
}

test("a conditional write is not refused for the value that its own check rolled forward", () =>
  inWorld({}, async ({ nodes: [node] }) => {
    using looks = spyOn(Transaction.prototype, "look");
    using _ = cutOff(node, () => {
      reach(node, "promise", [0, 1, 3]);
      looks.mockImplementationOnce(function (...args) {
        return look.apply(this, args).finally(() => reach(node, "promise", [1, 2, 3]));
      });
    });
    const written = await put(node, "new", "Suspended", { ifNoneMatch: ["*"] }).catch(codeOf);
    expect(written.etag ?? written).toBe(md5(Buffer.from("new")));
  }));

async function upload(node) {
  const request = { pool: 0, slot: uploadSlot(BUCKET, "k", "upload"), epoch: 0 };
  await node.service.createUpload({ ...request, attributes: ATTRIBUTES });
  const staged = await node.stage(request.slot, Buffer.from("part"));
  const { etag } = await node.service.commitPart({ ...request, number: 1, staged });
  return { ...request, versioning: "Enabled", completion: { parts: [{ number: 1, etag }] } };
}

const WRITES = {
  "new version": (node) => put(node, "late", "Enabled"),
  "null version": (node) => put(node, "late", "Suspended"),
  "delete marker": ({ service }) => service.addDeleteMarker({ pool: 0, slot: SLOT, epoch: 0, versioning: "Enabled" }),
  "completed upload": async (node) => node.service.completeUpload(await upload(node)),
  "change to the latest version": ({ service }) =>
    service.amend({ pool: 0, slot: SLOT, latest: true, amendment: { legalHold: true } }),
};
const CASES = Object.keys(WRITES).flatMap((name) => [
  [name, "is acknowledged", false],
  [name, "beneath a newer version gets a 503", true],
]);

async function expectOutcome(writing, isOvertaken) {
  expect(await writing.then(() => "acknowledged", codeOf)).toBe(isOvertaken ? "ServiceUnavailable" : "acknowledged");
}

test.each(CASES)("a %s that is rolled forward %s", (name, _, isOvertaken) =>
  inWorld({}, async ({ nodes: [node, other], time }) => {
    await put(node, "old", "Enabled");
    await time.sleep(10);
    using _spy = cutOff(node, async () => {
      if (isOvertaken) await put(other, "newer", "Enabled");
      reach(node, "promise", [1, 2, 3]);
    });
    await expectOutcome(WRITES[name](node), isOvertaken);
  }),
);

describe.each(["fails", "is offline"])("while a drive %s", (trouble) => {
  test.each(CASES)("a %s that a late drive completes %s", (name, _, isOvertaken) =>
    inWorld({ data: 2, parity: 1 }, async ({ nodes: [node, other], time }) => {
      await put(node, "old", "Enabled");
      await time.sleep(10);
      node.links[2].cut = trouble === "is offline";
      other.links[1].cut = true;
      for (const each of [node, other]) each.refresh();
      using _spy = replaceProposal(async (send) => {
        node.links[1].delayMs = 200;
        node.links[2].drops = ["accept"];
        const sending = send();
        await time.sleep(20);
        if (isOvertaken) await put(other, "newer", "Enabled");
        return sending;
      });
      await expectOutcome(WRITES[name](node), isOvertaken);
    }),
  );
});

describe.each(["Enabled", "Suspended"])("with versioning %s", (versioning) => {
  test.each([
    ["is acknowledged", false],
    ["gets a 503 once the version that it matched has gone", true],
  ])("a conditional write that is rolled forward %s", (_, isOvertaken) =>
    inWorld({}, async ({ nodes: [node, other], time }) => {
      const { etag, versionId } = await put(node, "old", "Enabled");
      await time.sleep(10);
      using _spy = cutOff(node, async () => {
        if (isOvertaken) await other.service.deleteVersion({ pool: 0, slot: { ...SLOT, version: versionId } });
        reach(node, "promise", [1, 2, 3]);
      });
      await expectOutcome(put(node, "new", versioning, { ifMatch: [etag] }), isOvertaken);
    }),
  );
});

test("a completion is not told that its upload is missing when somebody else has finished it", () =>
  inWorld({}, async ({ nodes: [node, other] }) => {
    const request = await upload(node);
    using _ = cutOff(node, async () => {
      reach(other, "promise", [1, 2, 3]);
      await other.service.completeUpload(request);
      await put(other, "newer", "Enabled");
      reach(node, "accept", [0, 1, 2, 3]);
    });
    await expectOutcome(node.service.completeUpload(request), true);
  }));

test("a write that has been seen and deleted does not happen again in the key's new pool", () =>
  inWorld({ pools: 2 }, async ({ nodes: [node, other], time }) => {
    using _ = replaceProposal(async (send, ballot) => {
      await send();
      await other.delete("k");
      await put(other, "elsewhere", undefined, undefined, 1);
      await time.sleep(10);
      throw new Rejection(fenced(ballot), 4);
    });
    await expectOutcome(put(node, "first", undefined), true);
  }));
