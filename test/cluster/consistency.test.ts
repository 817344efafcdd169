import { afterAll, beforeAll, expect, test } from "bun:test";
import { Bucket, beginUpload, LARGE, MIB, outcomeOf, readObject } from "../support/contents.ts";
import { formatOf } from "../support/drives.ts";
import { startWithBucket } from "./support.ts";

let cluster: Awaited<ReturnType<typeof startWithBucket>>;
beforeAll(async () => {
  cluster = await startWithBucket({ drivesPerNode: 2, env: { BUNKER_ERASURE_SET_DRIVE_COUNT: "4" } });
});
afterAll(async () => {
  await cluster.dispose();
  for (const node of cluster.nodes) expect(node.output()).not.toContain("ERROR");
});

const onAll = (call) => Promise.all(cluster.clients.map((s3, node) => outcomeOf(call(s3, node))));
const four = (outcome: string) => Array(4).fill(outcome);

test("every set has a drive on each node", () => {
  for (const { drives } of cluster.nodes) {
    const sets = drives.map(formatOf).map((format) => format.sets.findIndex((ids) => ids.includes(format.this)));
    expect(sets).toEqual([0, 1]);
  }
  expect(cluster.nodes[0].output()).toContain("2 nodes for reads, 1 for writes");
});

test("what is written through one node is read through the others", async () => {
  const { contents, clients } = cluster;
  await contents.putAssortment();
  const upload = await beginUpload(clients[1], "across", [5 * MIB, 1]);
  await upload.complete(clients[2]);
  contents.note(upload.Key, upload.bytes);
  for (const s3 of clients.slice(1)) await contents.verify(s3);
});

test("of writers that race with If-None-Match through all nodes, exactly one wins", async () => {
  for (let round = 0; round < 16; round++) {
    const Key = `once${round}`;
    const bodyOf = (writer: number) => Buffer.alloc(round % 4 === 0 ? LARGE : 10, writer);
    const outcomes = await Promise.all(
      [...cluster.clients, ...cluster.clients].map((s3, writer) =>
        outcomeOf(s3.putObject({ Bucket, Key, Body: bodyOf(writer), IfNoneMatch: "*" })),
      ),
    );
    expect(outcomes.toSorted()).toEqual([...Array(7).fill("412 PreconditionFailed"), "ok"]);
    expect(bodyOf(outcomes.indexOf("ok")).equals(await readObject(cluster.clients[round % 4], Key))).toBe(true);
  }
});

test("racing writers of one key all make progress, and no update is lost", async () => {
  const counter = { Bucket, Key: "counter" };
  expect(await onAll((s3) => s3.putObject({ ...counter, Body: "0" }))).toEqual(four("ok"));
  const increments = await onAll(async (s3) => {
    for (let done = 0; done < 10; ) {
      const { ETag, Body } = await s3.getObject(counter);
      const next = String(Number(await Body.transformToString()) + 1);
      const outcome = await outcomeOf(s3.putObject({ ...counter, Body: next, IfMatch: ETag }));
      if (outcome === "ok") done++;
      else expect(outcome).toBe("412 PreconditionFailed");
    }
  });
  expect(increments).toEqual(four("ok"));
  expect(String(await readObject(cluster.clients[3], "counter"))).toBe("40");
});

test("a bucket that is created or deleted through one node is so on all when the call returns", async () => {
  const changing = { Bucket: "changing" };
  for (const s3 of cluster.clients) {
    const creations = await onAll((other) => other.createBucket(changing));
    expect(creations.toSorted()).toEqual([...Array(3).fill("409 BucketAlreadyOwnedByYou"), "ok"]);
    expect(await onAll((other) => other.headBucket(changing))).toEqual(four("ok"));
    await s3.deleteBucket(changing);
    expect(await onAll((other) => other.headBucket(changing))).toEqual(four("404 NotFound"));
    await s3.createBucket(changing);
    expect(await onAll((other) => other.headBucket(changing))).toEqual(four("ok"));
    await s3.deleteBucket(changing);
  }
});

test("a DeleteBucket and a PUT that race never both succeed", async () => {
  const [deleter, writer, reader] = cluster.clients;
  const winners = new Set<string>();
  // The head start moves towards whoever lost, so that the two keep meeting on a machine of any speed.
  for (let round = 0, writerLeadMs = 0; round < 40 || winners.size < 2; round++) {
    const object = { Bucket: `race-${round}`, Key: "key" };
    await deleter.createBucket(object);
    const Body = Buffer.alloc(round % 2 ? LARGE : 10);
    const after = (delayMs: number, call) => outcomeOf(Bun.sleep(Math.max(0, delayMs)).then(call));
    const [deleted, written] = await Promise.all([
      after(writerLeadMs, () => deleter.deleteBucket(object)),
      after(-writerLeadMs, () => writer.putObject({ ...object, Body })),
    ]);
    const found = await outcomeOf(reader.headObject(object));
    if (deleted === "ok") {
      expect(written).toMatch(/^(404 NoSuchBucket|503)/);
      expect(found).toBe("404 NotFound");
    } else {
      expect(deleted).toBe("409 BucketNotEmpty");
      if (written !== "ok") expect(written).toStartWith("503");
      expect(found).toBe("ok");
    }
    winners.add(deleted);
    writerLeadMs += deleted === "ok" ? 2 : -2;
  }
});
