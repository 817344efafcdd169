/** The scanner's full pass. No test here reads an object until it is mended, because a read would mend it. */
import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { readFileSync, rmSync } from "node:fs";
import { beginUpload, Contents, clientOf, LARGE, MIB } from "../support/contents.ts";
import { destroy, flipByte, shardFiles, systemFile, untilSettled } from "../support/drives.ts";
import { startServer, type TestServer } from "../support/server.ts";
import { until } from "../support/until.ts";

const SOON = { BUNKER_SCANNER_SPEED: "fastest", BUNKER_SCANNER_PASS_INTERVAL: "500ms" };

function passes(server: TestServer) {
  const lines = server.output().matchAll(/A full pass is finished .*bitrot=(\w+) checked=(\d+) repaired=(\d+)/g);
  return [...lines].map(([, bitrot, checked, repaired]) => ({
    bitrot: bitrot === "true",
    checked: +checked,
    repaired: +repaired,
  }));
}

const untilPasses = (server: TestServer, count: number) =>
  until(() => expect(passes(server).length, server.output()).toBeGreaterThanOrEqual(count));

test("restores rows, inline shards and shard files of documents, objects, uploads and parts", async () => {
  await using server = await startServer();
  const [first, second, third, fourth] = server.drives;
  const contents = await Contents.create(clientOf(server));
  await contents.putMany("small/", 300, 100);
  await contents.put("large", LARGE);
  const upload = await beginUpload(contents.s3, "unfinished", [LARGE]);
  await untilSettled(server.drives);
  await server.stop();
  for (const file of shardFiles(first)) rmSync(file);
  for (const [drive, damage] of [
    [first, "UPDATE bodies SET bytes = zeroblob(length(bytes))"],
    [second, "DELETE FROM records WHERE bucket = 0 OR space = 1 OR key LIKE 'small/1%'"],
  ]) {
    using index = new Database(systemFile(drive, "index.db"));
    index.run(damage);
  }

  await server.start({ env: SOON });
  await untilPasses(server, 2);
  const [mending, next] = passes(server);
  // Missing rows may be noticed by others first. Only the pass looks at the other 189 inline shards.
  expect(mending).toEqual({ bitrot: false, checked: 304, repaired: expect.any(Number) });
  expect(mending.repaired).toBeWithin(189, 305);
  expect(next.repaired).toBe(0);
  await server.stop();
  await server.start({ env: { BUNKER_SCANNER_PASS_INTERVAL: "24h" } });
  contents.s3 = clientOf(server);
  await destroy(third);
  await upload.complete(contents.s3);
  contents.note(upload.Key, upload.bytes);
  await destroy(fourth);
  await contents.verify();
});

test("finds a flipped bit in a shard file only on the longer schedule", async () => {
  await using server = await startServer({ env: { ...SOON, BUNKER_SCANNER_BITROT_INTERVAL: "off" } });
  const contents = await Contents.create(clientOf(server));
  await contents.put("large", 3 * MIB);
  await beginUpload(contents.s3, "unfinished", [LARGE]);
  await untilSettled(server.drives);
  const files = shardFiles(server.drives[1]);
  const intact = files.map((file) => readFileSync(file).at(-1));
  const mended = () => files.map((file, at) => readFileSync(file).at(-1) === intact[at]);
  for (const file of files) flipByte(file, readFileSync(file).length - 1);
  await untilPasses(server, passes(server).length + 2);
  expect(mended()).toEqual([false, false]);

  await server.restart({ env: { BUNKER_SCANNER_PASS_INTERVAL: "24h", BUNKER_SCANNER_BITROT_INTERVAL: "500ms" } });
  await untilPasses(server, 1);
  expect(passes(server)[0]).toMatchObject({ bitrot: true, repaired: 2 });
  expect(mended()).toEqual([true, true]);
});

test("passes beside writes and deletes lose and revive nothing", async () => {
  await using server = await startServer({ env: { ...SOON, BUNKER_SCANNER_BITROT_INTERVAL: "100ms" } });
  const contents = await Contents.create(clientOf(server));
  for (let round = 0; passes(server).length < 5; round++) {
    await Promise.all([contents.putMany("small/", 20, 100 + round), contents.putMany("large/", 3, LARGE)]);
    await Promise.all([`small/${round % 20}`, `large/${round % 3}`].map((key) => contents.delete(key)));
  }
  await contents.verify();
  expect(server.output()).not.toContain(" ERROR ");
});
