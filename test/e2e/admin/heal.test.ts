import { expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { readFileSync, rmSync } from "node:fs";
import { mapLimited } from "../../../src/common/lists.ts";
import { Bucket, LARGE } from "../../support/contents.ts";
import { flipByte, shardFiles, takeAway, untilSettled } from "../../support/drives.ts";
import { operate } from "./support.ts";

const QUIET = { env: { MINIO_SCANNER_SPEED: "slowest" } };
const statesOf = ({ drives }) => drives.map(({ state }) => state).join(" ");
const objectsOf = ({ items }) => items.filter(({ type }) => type === "object");

test("a heal finds damage, says where, and repairs it", async () => {
  await using t = await operate(QUIET);
  for (const Key of ["dir/large", "top"])
    await t.s3.putObject({ Bucket, Key, Body: randomBytes(Key === "top" ? 0 : LARGE) });
  await untilSettled(t.server.drives);
  const files = t.server.drives.map((drive) => shardFiles(drive)[0]);
  const sound = files.map((file) => readFileSync(file));
  const changes = async (options) => {
    const [item] = objectsOf(await t.heal(`${Bucket}/dir/`, options));
    return [statesOf(item.before), statesOf(item.after)];
  };

  rmSync(files[0]);
  flipByte(files[2], 5000);
  expect(await changes({ dryRun: true })).toEqual(["corrupt ok ok ok", "corrupt ok ok ok"]);
  expect(await changes({ dryRun: true, scanMode: 2 })).toEqual(["corrupt ok corrupt ok", "corrupt ok corrupt ok"]);
  expect(await changes({ scanMode: 2 })).toEqual(["corrupt ok corrupt ok", "ok ok ok ok"]);
  expect(files.map((file) => readFileSync(file))).toEqual(sound);

  const all = await t.heal("");
  expect(all).toMatchObject({ summary: "finished", totals: { objects: 2, bytes: LARGE, damaged: 0, incomplete: 0 } });
  expect(all.items[0]).toMatchObject({ resultId: 1, type: "bucket", bucket: Bucket });
  expect(objectsOf(await t.heal(Bucket, { recursive: false })).map(({ object }) => object)).toEqual(["top"]);

  for (const file of files.slice(1)) flipByte(file, 5000);
  const lost = await t.heal(`${Bucket}/dir/`, { scanMode: 2 });
  expect(lost.totals).toMatchObject({ damaged: 1, repaired: 0, incomplete: 1 });
  expect(objectsOf(lost)[0].detail).toContain("Too few intact shards");

  await takeAway(t.server, t.server.drives[3]);
  expect(statesOf(objectsOf(await t.heal(`${Bucket}/top`))[0].after)).toBe("ok ok ok offline");
  const info = await t.admin.json("GET", "/info");
  expect(info.backend).toMatchObject({ onlineDisks: 3, offlineDisks: 1, standardSCParity: 2 });
  expect(info.servers[0].drives[3].totalspace).toBeUndefined();
  const { sets } = await t.admin.json("POST", "/background-heal/status");
  expect(sets[0].disks.map(({ state }) => state === "ok")).toEqual([true, true, true, false]);

  const refusal = async (path, call) => (await t.admin.refusal("POST", `/heal/${path}`, { body: {}, ...call })).Code;
  expect(await refusal("missing")).toBe("NoSuchBucket");
  expect(await refusal(Bucket, { body: { remove: true } })).toBe("NotImplemented");
  expect(await refusal(Bucket, { body: { set: 1 } })).toBe("XMinioAdminInvalidArgument");
  expect(await refusal(Bucket, { query: { clientToken: "none" } })).toBe("XMinioHealInvalidClientToken");
  expect(await refusal(Bucket, { query: { forceStop: true } })).toBe("XMinioHealNoSuchProcess");
});

test("a heal goes from page to page, and passes over folders unless it is recursive", async () => {
  await using t = await operate({ ...QUIET, drives: 2 });
  const keys = ["a", ...Array.from({ length: 600 }, (_, at) => `b/${at}`), "c"];
  await mapLimited(keys, 32, (Key) => t.s3.putObject({ Bucket, Key, Body: "x" }));
  const healed = async (options) =>
    objectsOf(await t.heal(Bucket, options))
      .map(({ object }) => object)
      .sort();
  expect(await healed({})).toEqual(keys.sort());
  expect(await healed({ recursive: false })).toEqual(["a", "c"]);
});
