import { expect, test } from "bun:test";
import { pack, unpack } from "msgpackr";
import { blockSeed, seal } from "../../src/drive/bitrot.ts";
import { isIntact, packRecord, restampRecord, unpackRecord } from "../../src/drive/record.ts";

const STAMP = "0665a0f1c2d3e4aabbccddee";
const SLOT = { bucket: 7, space: 0, key: "dir/é", version: "3f0c9b1e" };
const RECORD = {
  kind: "value",
  born: STAMP,
  size: 5 * 2 ** 30,
  modifiedAt: 1_800_000_000_000,
  etag: "d41d8cd98f00b204e9800998ecf8427e-2",
  storageClass: "REDUCED_REDUNDANCY",
  checksum: { algorithm: "CRC32", type: "COMPOSITE", value: "AAAAAA==-2" },
  data: { form: "parts", id: STAMP, dataShards: 12, parityShards: 4, blockBytes: 2 ** 20, rotation: 3 },
  headers: { "content-type": "text/plain", "x-amz-meta-a": "b" },
  tags: [["k", "v"]],
  uploadId: "u",
};

test("a record and a delete marker read back as they were", () => {
  expect(unpackRecord(packRecord(SLOT, STAMP, RECORD))).toEqual(RECORD);
  const marker = { ...RECORD, kind: "deleteMarker", data: undefined, checksum: undefined, tags: undefined };
  expect(unpackRecord(packRecord(SLOT, STAMP, marker))).toEqual(marker);
});

test("the checksum covers every byte, the slot and the stamp", () => {
  const bytes = packRecord(SLOT, STAMP, RECORD);
  expect(isIntact(SLOT, STAMP, bytes)).toBe(true);
  for (const at of bytes.keys()) expect(isIntact(SLOT, STAMP, bytes.with(at, bytes[at] ^ 4))).toBe(false);
  for (const other of [{ bucket: 8 }, { space: 1 }, { key: "dir/e" }, { version: "" }]) {
    expect(isIntact({ ...SLOT, ...other }, STAMP, bytes)).toBe(false);
  }
  expect(isIntact(SLOT, STAMP.replace("0", "1"), bytes)).toBe(false);
  for (const junk of [null, "text", 5, new Uint8Array(3)]) expect(isIntact(SLOT, STAMP, junk)).toBe(false);
});

test("fields of a later release are passed over, and survive restating", () => {
  const fields = [...unpack(packRecord(SLOT, STAMP, RECORD).subarray(8)), {}, { future: true }];
  const restated = restampRecord(SLOT, STAMP, seal(pack(fields), 0));
  expect(unpackRecord(restated)).toEqual(RECORD);
  expect(unpack(restated.subarray(8)).at(-1)).toEqual({ future: true });
});

test("checksums are the ones that stored data has, whatever the runtime", () => {
  expect(seal(Buffer.from("bunker"), blockSeed(STAMP, 3, 9)).toString("hex")).toBe("84fadbec1380f26662756e6b6572");
});
