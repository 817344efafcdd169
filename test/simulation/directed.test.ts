/** Faults that need whole nodes to show, each forced by hand. */
import { expect, spyOn, test } from "bun:test";
import { INLINE_BYTES } from "../../src/set/erasure-set.ts";
import { BUCKET_NAME as BUCKET, Cluster } from "./cluster.ts";
import { eventually, findDisorder, scrub } from "./convergence.ts";
import { ATTRIBUTES, md5 } from "./world.ts";

const LARGE = "x".repeat(INLINE_BYTES + 1);
const codeOf = (error) => error.code;
const etagOf = (text) => md5(Buffer.from(text));
const enable = ({ store }) => store.updateBucket(BUCKET, () => ({ versioning: "Enabled" }));
const head = ({ store }, version?) => store.headObject(BUCKET, "k", version).then(({ etag }) => etag, codeOf);
const put = ({ store }, text, conditions?) =>
  store.putObject(
    BUCKET,
    "k",
    { size: text.length, chunks: [Buffer.from(text)], expected: {} },
    ATTRIBUTES,
    conditions,
  );
const converged = (cluster) => eventually(cluster, () => findDisorder(cluster));

async function inCluster(plan, script: (cluster: Cluster) => Promise<void>) {
  using cluster = new Cluster({ data: 2, parity: 2, nodes: 4, pools: 1, sharesLocks: true, ...plan }, 1);
  await cluster.time.run(cluster.createBucket(plan.versioning).then(() => script(cluster)));
}

test("the first version outranks an object that was written under a clock that ran ahead", () =>
  inCluster({}, async ({ nodes: [ahead, other] }) => {
    ahead.skew.ms = 60_000;
    await put(ahead, "old");
    await enable(other);
    await put(other, "new");
    expect(await head(other)).toBe(etagOf("new"));
  }));

/** `request` starts without versioning, and its worker stands still until `meanwhile` has run with it. */
async function outlastingTheChange({ nodes: [slow, other], time }: Cluster, request, meanwhile) {
  await put(slow, "old");
  await time.sleep(10);
  slow.worker.pause(500);
  const outcome = request(slow);
  await time.sleep(1);
  await enable(other);
  await meanwhile(other);
  return outcome;
}

test("a delete that outlasts the start of versioning removes no version", () =>
  inCluster({}, async (cluster) => {
    const remove = ({ store }) => store.deleteObject(BUCKET, { key: "k" }).catch(codeOf);
    await outlastingTheChange(cluster, remove, (node) => put(node, "new"));
    expect(await head(cluster.nodes[1], "")).toBe(etagOf("old"));
  }));

test.each([
  ["read", head, etagOf("new")],
  ["conditional write", (node) => put(node, "x", { ifMatch: ["*"] }).then(({ etag }) => etag, codeOf), etagOf("x")],
  ["delete", ({ store }) => store.deleteObject(BUCKET, { key: "k" }).catch(codeOf), "ServiceUnavailable"],
  ["change of tags", ({ store }) => store.amendObject(BUCKET, "k", undefined, {}).catch(codeOf), "ServiceUnavailable"],
])("a %s that outlasts the start of versioning does not take the key for absent", (_, request, expected) =>
  inCluster({}, async (cluster) => {
    const replace = async (node) => {
      await put(node, "new");
      await node.store.deleteObject(BUCKET, { key: "k", version: "" });
    };
    expect(await outlastingTheChange(cluster, request, replace)).toBe(expected);
  }),
);

test("no version is written while a node still takes the bucket for unversioned", () =>
  inCluster({}, async ({ nodes: [changer, writer, reader], network, time }) => {
    await put(reader, "old");
    network.route(changer.name, reader.name).blockedUntil = time.elapsedMs + 3000;
    const enabling = enable(changer);
    await time.sleep(700);
    expect((await put(writer, "new")).versionId).toBeString();
    expect(await head(reader)).toBe(etagOf("new"));
    await enabling;
  }));

test("a delete marker that was cut off does not give its key a second home", () =>
  inCluster({ data: 4, pools: 2, versioning: "Enabled" }, async (cluster) => {
    const [node] = cluster.nodes;
    const drop = (numbers, drops) => {
      node.trouble.clear();
      for (const number of numbers) node.trouble.set(`drive${number}`, { chance: 0, drops });
    };
    using draw = spyOn(Math, "random").mockReturnValue(0);
    drop([2, 3, 4, 5], ["accept"]);
    expect(await node.store.deleteObject(BUCKET, { key: "k" }).catch(codeOf)).toBe("ServiceUnavailable");
    draw.mockReturnValue(0.99);
    drop([0, 1], ["promise", "scan"]);
    await put(node, "value");
    drop([4, 5], ["promise", "scan"]);
    await node.store.listVersions(BUCKET, { prefix: "", delimiter: "", after: "", limit: 1 }).catch(codeOf);
    drop([], []);
    await converged(cluster);
    expect(await head(node)).toBe(etagOf("value"));
  }));

test("a power cut does not bring back a shard file that the index has forgotten", () =>
  inCluster({}, async (cluster) => {
    const [node] = cluster.nodes;
    for (const text of [LARGE, LARGE, "small"]) await put(node, text);
    await converged(cluster);
    await put(node, "synced");
    using _ = spyOn(cluster.random, "chance").mockReturnValue(true);
    cluster.crash(node, { cutsPower: true, downMs: 1 });
    await converged(cluster);
    expect(cluster.disks.flatMap((disk) => disk.shardFiles())).toEqual([]);
  }));

test.each(["mended", "replaced"])("a rotten row that is %s gives up its claim on its shard file", (fate) =>
  inCluster({}, async (cluster) => {
    const [node] = cluster.nodes;
    await put(node, LARGE);
    await converged(cluster);
    cluster.disks[0].sql.run("UPDATE records SET record = CAST(record || 'x' AS BLOB) WHERE key = 'k'");
    if (fate === "mended") await scrub(cluster);
    await put(node, "small");
    await converged(cluster);
    expect(cluster.disks.flatMap((disk) => disk.shardFiles())).toEqual([]);
  }),
);

test("a delete marker outlives the loss of all but two of its drives", () =>
  inCluster({ data: 4, versioning: "Enabled" }, async (cluster) => {
    const [node] = cluster.nodes;
    await put(node, "old");
    for (const number of [0, 1, 2, 3, 4, 5]) {
      node.trouble.set(`drive${number}`, { chance: 0, drops: number < 4 ? ["confirm"] : ["accept"] });
    }
    await node.store.deleteObject(BUCKET, { key: "k" });
    node.trouble.clear();
    for (const { sql } of cluster.disks.slice(0, 2)) sql.run("UPDATE records SET record = x'00' WHERE body IS NULL");
    expect(await head(node)).toBe("NoSuchKey");
  }));

test.each([
  ["small", "new"],
  ["large", LARGE],
])("a %s write that is cut off just as a drive is lost leaves the value before it", (_, text) =>
  inCluster({ data: 4 }, async (cluster) => {
    const [node, reader] = cluster.nodes;
    await put(node, "old");
    await converged(cluster);
    node.trouble.set("drive0", { chance: 0, drops: ["promise"] });
    for (const number of [3, 4, 5]) node.trouble.set(`drive${number}`, { chance: 0, drops: ["accept", "promise"] });
    for (const other of cluster.nodes.slice(1)) other.trouble.set("drive5", { chance: 0, drops: ["read", "promise"] });
    expect(await put(node, text).catch(codeOf)).toBe("ServiceUnavailable");
    // Three drives have it and two lack it. With the sixth it would have been on a write quorum.
    expect(await head(reader)).toBe(etagOf("old"));
  }),
);

test("a write that missed a drive is not taken for cut off when another is away", () =>
  inCluster({ data: 4 }, async (cluster) => {
    const [node, reader] = cluster.nodes;
    await put(node, "old");
    await converged(cluster);
    for (const number of [0, 1, 2, 3, 4, 5]) {
      node.trouble.set(`drive${number}`, { chance: 0, drops: number < 4 ? ["confirm"] : ["accept"] });
    }
    await put(node, "new");
    reader.trouble.set("drive0", { chance: 0, drops: ["read", "promise"] });
    expect(await head(reader)).toBe(etagOf("new"));
  }));
