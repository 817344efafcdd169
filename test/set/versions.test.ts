import { expect, spyOn, test } from "bun:test";
import { commonPrefix } from "../../src/common/key-order.ts";
import { fenced } from "../../src/drive/errors.ts";
import { objectSlot, Space, startOf } from "../../src/drive/slot.ts";
import { Tables } from "../../src/drive/tables.ts";
import { Rejection, Transaction } from "../../src/set/transaction.ts";
import { ATTRIBUTES, BUCKET, inWorld } from "../simulation/world.ts";

const KEYS = ["a", "a/b", "a/c", "b/x/1", "b/y", "c", "d/1", "d/2"];
const at = (key, version?) => ({ pool: 0, slot: objectSlot(BUCKET, key, version), epoch: 0 });
const put = (node, key, bytes, versioning = "Enabled") =>
  node.service.putInline({ ...at(key), versioning, attributes: ATTRIBUTES, bytes, expected: {}, sha256: false });
const latest = (node, key) =>
  node.service.getObject({ ...at(key), latest: true, withContent: true }).catch((error) => {
    if (error.code !== "NoSuchKey") throw error;
  });
const query = (more) => ({
  pool: 0,
  set: 0,
  query: { bucket: BUCKET, space: Space.objects, from: startOf(""), limit: 999, ...more },
});

test.each([1, 2, 3, 4, 5, 6])("seed %d: reads and listings follow a model while drives take turns away", (seed) =>
  inWorld({ seed, nodes: 1 }, async (world) => {
    const {
      random,
      nodes: [node],
    } = world;
    /** Newest first. */
    const model = new Map(KEYS.map((key) => [key, []]));
    const cut = (drives) => {
      for (const [index, link] of node.links.entries()) link.cut = drives.includes(index);
      node.refresh();
    };
    for (let step = 0; step < 90; step++) {
      cut(random.chance(0.7) ? [random.below(4)] : []);
      const key = random.pick(KEYS);
      const versioning = random.chance(0.3) ? "Suspended" : "Enabled";
      const without = (version) => model.get(key).filter((entry) => entry.version !== version);
      const add = ({ versionId: version = "", etag }) => model.set(key, [{ version, etag }, ...without(version)]);
      const { version } = random.pick(model.get(key).slice(0, 2)) ?? {};
      if (version !== undefined && random.chance(0.4)) {
        await node.service.deleteVersion(at(key, version));
        model.set(key, without(version));
      } else if (random.chance(0.35)) add(await node.service.addDeleteMarker({ ...at(key), versioning }));
      else add(await put(node, key, world.bytes(50), versioning));
      await world.time.sleep(10);

      cut([random.below(4)]);
      const found = await latest(node, key);
      expect(found && { version: found.info.versionId ?? "", etag: found.info.etag || undefined }).toEqual(
        model.get(key)[0],
      );
      // A read quorum is enough to list.
      cut([random.below(4), random.below(4)]);
      const current = KEYS.filter((name) => model.get(name)[0]?.etag);
      const limit = 1 + random.below(8);
      const listed = async (more) =>
        (await node.service.listObjects({ ...query({ limit, ...more }), currentOnly: true })).map(([name]) => name);
      expect(await listed({})).toEqual(current.slice(0, limit));
      const groups = new Set(current.map((name) => commonPrefix(name, "", "/") ?? name));
      expect(await listed({ rollUp: { prefix: "", delimiter: "/" } })).toEqual([...groups].slice(0, limit));
      if (step % 10 !== 0) continue;
      const seen = [];
      for (let from = startOf(""); ; ) {
        const rows = await node.service.listVersions(query({ from, limit }));
        seen.push(...rows.map(([name, , row]) => [name, row.versionId ?? "", row.isLatest]));
        if (rows.length < limit) break;
        from = { key: rows.at(-1)[0], version: `${rows.at(-1)[1]}\0` };
      }
      expect(seen).toEqual(
        [...model].flatMap(([name, all]) => all.map((entry, place) => [name, entry.version, place === 0])),
      );
    }
  }),
);

test("reading, writing and listing a key touch as many rows with 200 versions as with 20", () =>
  inWorld({ nodes: 1 }, async (world) => {
    const [node] = world.nodes;
    const rowsTouched = async (versionsToAdd) => {
      for (let count = 0; count < versionsToAdd; count++) await put(node, "k", world.bytes(9));
      await world.time.sleep(100);
      using range = spyOn(Tables.prototype, "range");
      using rows = spyOn(Tables.prototype, "rows");
      await latest(node, "k");
      await node.service.listObjects({ ...query({}), currentOnly: true });
      await put(node, "k", world.bytes(9));
      await world.time.sleep(100);
      return [...range.mock.results, ...rows.mock.results].flatMap(({ value }) => value).length;
    };
    const few = await rowsTouched(20);
    expect(few).toBeGreaterThan(0);
    expect(await rowsTouched(180)).toBe(few);
  }));

test("a lifecycle delete is refused when the key has changed since it was seen", () =>
  inWorld({ nodes: 1 }, async (world) => {
    const [node] = world.nodes;
    const write = async () => {
      const { versionId: version } = await put(node, "k", world.bytes(9));
      return { version, born: (await node.service.latest(at("k"))).record.born, tags: undefined };
    };
    const outcome = (call) =>
      call.then(
        () => "done",
        ({ code }) => code,
      );
    const expire = (seen, standing) =>
      outcome(node.service.deleteVersion({ ...at("k", seen.version), sighting: { ...seen, standing } }));
    const hide = (seen) =>
      outcome(
        node.service.addDeleteMarker({ ...at("k"), versioning: "Enabled", sighting: { ...seen, standing: "latest" } }),
      );
    const [first, second, third] = [await write(), await write(), await write()];

    expect(await hide(second)).toBe("PreconditionFailed");
    expect(await expire(third, "alone")).toBe("PreconditionFailed");
    expect(await expire(first, { successor: second.version, newerVersions: 3 })).toBe("PreconditionFailed");
    await node.service.amend({ ...at("k"), latest: true, amendment: { tags: [["keep", "yes"]] } });
    expect(await hide(third)).toBe("PreconditionFailed");
    expect(await hide({ ...third, tags: [["keep", "yes"]] })).toBe("done");
    expect(await expire(second, { successor: third.version, newerVersions: 2 })).toBe("done");
    expect(await expire(first, { successor: second.version, newerVersions: 1 })).toBe("PreconditionFailed");
  }));

test("an amendment that was decided on one object does not reach the one that replaced it", () =>
  inWorld({ seed: 1, nodes: 1 }, async ({ nodes: [node] }) => {
    const write = (byte) => put(node, "k", new Uint8Array([byte]), "Suspended");
    const share = ({ etag, modifiedAt }) =>
      node.service.amend({ ...at("k"), latest: false, amendment: { acl: "public", seen: { etag, modifiedAt } } }).then(
        () => "done",
        (error) => error.code,
      );
    const [old, current] = [await write(1), await write(2)];

    expect([await share(old), await share(current)]).toEqual(["ServiceUnavailable", "done"]);
  }));

test("a write that starts over under a new id leaves no version behind that a lost drive would make undecidable", () =>
  inWorld({ data: 2, parity: 1, nodes: 1 }, async (world) => {
    const [node] = world.nodes;
    for (const { local } of world.drives.slice(1)) {
      spyOn(local, "accept").mockImplementationOnce(({ stamp }) => Promise.reject(fenced(stamp)));
    }
    for (const link of node.links.slice(1)) link.delayMs = 5;
    const { versionId } = await put(node, "k", Buffer.from("x"));
    await world.time.sleep(100);
    world.drives[1].wipe();
    expect((await node.service.listVersions(query({}))).map(([, , row]) => row.versionId)).toEqual([versionId]);
  }));

test("a legal hold that showed and was lifted is not put back when its request starts over", () =>
  inWorld({}, async ({ nodes: [node, other] }) => {
    await put(node, "k", Buffer.from("x"));
    const hold = ({ service }, legalHold) => service.amend({ ...at("k"), latest: true, amendment: { legalHold } });
    await hold(node, false);
    const { propose } = Transaction.prototype;
    using _ = spyOn(Transaction.prototype, "propose").mockImplementationOnce(async function (slot, proposal) {
      await propose.call(this, slot, proposal);
      await hold(other, false);
      throw new Rejection(fenced(this.ballot), 4);
    });
    expect(await hold(node, true).catch(({ code }) => code)).toBe("ServiceUnavailable");
    expect((await latest(other, "k")).info.legalHold).toBe(false);
  }));
