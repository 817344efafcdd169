import { expect, test } from "bun:test";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import * as fc from "fast-check";
import { OutputFolder } from "../../../src/services/offline/output-folder.ts";
import { wipe } from "../../support/drives.ts";
import { temporaryFolder } from "../../support/process.ts";

const PIECES = ["/", "/", "a", "..", ".", "%", "%2", "%2E", "\0", "%00", "\n", "\\", "é".repeat(127), "😀".repeat(70)];

test("any keys, in any order, get a file each inside the folder", async () => {
  const key = fc.array(fc.constantFrom(...PIECES), { minLength: 1, maxLength: 5 }).map((pieces) => pieces.join(""));
  const property = fc.asyncProperty(fc.uniqueArray(key, { minLength: 20, maxLength: 40 }), async (keys) => {
    const root = await temporaryFolder();
    const output = new OutputFolder(join(root, "out"), []);
    const files = [];
    for (const one of keys) files.push(await output.saveFile(["bucket"], one, [Buffer.from(one)]));
    await output.finish({});
    expect(files.map((file) => readFileSync(join(output.path, file), "utf8"))).toEqual(keys);
    expect([readdirSync(root), readdirSync(output.path).sort()]).toEqual([["out"], ["_manifest.jsonl", "bucket"]]);
    await wipe(root);
  });
  await fc.assert(property, { seed: 4, numRuns: 25 });
});

test("content that fails half way leaves no file, and a path that is too long gets a short one", async () => {
  const root = await temporaryFolder();
  const output = new OutputFolder(root, []);
  function* failing() {
    yield Buffer.from("half");
    throw new Error("No more");
  }
  await expect(output.saveFile(["bucket"], "a/b", failing())).rejects.toThrow("No more");
  expect(readdirSync(root)).toEqual(["_manifest.jsonl"]);
  expect(await output.saveFile(["bucket"], "../".repeat(341), [])).toMatch(/^bucket\/%renamed\/[0-9a-f]{64}/);
  await output.finish({});
  await wipe(root);
});
