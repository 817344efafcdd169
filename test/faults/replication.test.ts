/** Two deployments that feed each other under load, while nodes are killed and the link is cut. */
import { expect, test } from "bun:test";
import { mapLimited } from "../../src/common/lists.ts";
import { envOf, namesIn, putInParts, Side, startSide, untilAlike, Wire } from "../e2e/replication/support.ts";
import { MIB, noise } from "../e2e/s3/harness.ts";
import { startCluster } from "../support/cluster.ts";
import { until } from "../support/until.ts";

const Bucket = "bucket";
const ROUNDS = Number(process.env.BUNKER_TEST_REPLICATION_ROUNDS ?? 1);

/** What was acknowledged and what may have happened, as `key versionId`. */
class Load {
  readonly written = new Set<string>();
  readonly deleted = new Set<string>();
  readonly perhapsDeleted = new Set<string>();
  #turn = 0;
  #isOver = false;
  readonly #writers;

  constructor(sides: Side[]) {
    this.#writers = sides.flatMap((side) => [this.#write(side), this.#write(side)]);
  }

  async #write({ s3 }: Side) {
    const own = [];
    while (!this.#isOver) {
      const turn = this.#turn++;
      const at = { Bucket, Key: `key-${turn % 37}` };
      try {
        if (turn % 7 === 0 && own.length > 0) {
          const victim = own.shift();
          this.perhapsDeleted.add(`${victim.Key} ${victim.VersionId}`);
          await s3.deleteObject(victim);
          this.deleted.add(`${victim.Key} ${victim.VersionId}`);
        } else if (turn % 5 === 0 && own.length > 0) {
          await s3.putObjectTagging({
            ...own[turn % own.length],
            Tagging: { TagSet: [{ Key: "turn", Value: String(turn) }] },
          });
        } else {
          const Body = noise(turn % 13 === 0 ? 300_000 : turn % 5000, String(turn));
          const write = () =>
            turn % 97 === 1
              ? putInParts(s3, at, [5 * MIB, 9])
              : turn % 11 === 0
                ? s3.deleteObject(at)
                : s3.putObject({ ...at, Body });
          const { VersionId } = await write();
          this.written.add(`${at.Key} ${VersionId}`);
          own.push({ ...at, VersionId });
        }
        await Bun.sleep(20);
      } catch {
        await Bun.sleep(100);
      }
    }
  }

  async moreWrites() {
    const wanted = this.written.size + 25;
    await until(() => expect(this.written.size).toBeGreaterThan(wanted));
  }

  stop() {
    this.#isOver = true;
    return Promise.all(this.#writers);
  }
}

test("every version ends up the same on both sides", async () => {
  await using cluster = await startCluster({ nodes: 3, env: envOf("a") });
  await using b = await startSide("b", { drives: 4 });
  const [coordinator, a, third] = cluster.nodes.map((node) => new Side(node));
  using toA = new Wire(a.server.port);
  using toB = new Wire(b.server.port);
  await Promise.all([a, b].map((side) => side.makeBucket(Bucket)));
  await Promise.all([
    a.replicate(Bucket, { ...b.keys, port: toB.port }),
    b.replicate(Bucket, { ...a.keys, port: toA.port }),
  ]);

  const load = new Load([coordinator, third, b]);
  try {
    for (let round = 0; round < ROUNDS; round++) {
      for (const victim of [coordinator, b, third]) {
        await load.moreWrites();
        await victim.server.stop("SIGKILL");
        await load.moreWrites();
        await victim.server.start();
      }
      for (const wire of [toA, toB]) wire.cut();
      await load.moreWrites();
      await Promise.all([cluster.stop("SIGKILL"), b.server.stop("SIGKILL")]);
      await Promise.all([cluster.start(), b.server.start()]);
      for (const wire of [toA, toB]) wire.isCut = false;
      await load.moreWrites();
    }
  } finally {
    await load.stop();
  }

  const present = new Set((await untilAlike(Bucket, a, b)).map(({ Key, VersionId }) => `${Key} ${VersionId}`));
  expect([...load.written.difference(load.perhapsDeleted).difference(present)]).toEqual([]);
  expect([...load.deleted.intersection(present)]).toEqual([]);
  expect(load.deleted.size).toBeGreaterThan(0);
});

test("a backlog beyond what memory holds is counted, and drains", async () => {
  await using a = await startSide("a");
  await using b = await startSide("b");
  using wire = new Wire(b.server.port);
  await Promise.all([a, b].map((side) => side.makeBucket(Bucket)));
  await a.replicate(Bucket, { ...b.keys, port: wire.port });
  wire.cut();
  const count = 5500;
  await mapLimited([...Array(count).keys()], 32, (number) => a.raw.send("PUT", `/${Bucket}/${number}`, { body: "x" }));
  const untilPending = (left) =>
    until(async () =>
      expect(await a.figures(Bucket)).toMatchObject({ pendingReplicationCount: left, pendingReplicationSize: left }),
    );

  await untilPending(count);
  await a.server.stop("SIGKILL");
  await a.server.start();
  await untilPending(count);
  wire.isCut = false;
  await untilPending(0);
  expect(await namesIn(b.s3, Bucket)).toHaveLength(count);
});
