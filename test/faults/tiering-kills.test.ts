import { expect, test } from "bun:test";
import { MIB, noise } from "../e2e/s3/harness.ts";
import { FAST, HotBucket, type Passage, remainsIn, s3Tier, startCold, startRelay } from "../e2e/tiering/support.ts";
import { clientOf } from "../support/contents.ts";
import { countRows } from "../support/drives.ts";
import { startServer } from "../support/server.ts";
import { until } from "../support/until.ts";

const Bucket = "bucket";
const is = (method, parameter?) => (passage: Passage) =>
  passage.method === method && (parameter ? passage.query.has(parameter) : !passage.query.has("prefix"));

test("killed at each step of a move, a restore and a removal, the server loses nothing and leaves nothing", async () => {
  await using server = await startServer({ env: FAST });
  await using coldServer = await startCold();
  const relay = await startRelay(coldServer);
  using _closing = { [Symbol.dispose]: relay.close };
  const cold = clientOf(coldServer);
  await cold.createBucket({ Bucket });
  await cold.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Enabled" } });
  const hot = await HotBucket.create(server, Bucket, s3Tier("COLD", relay, Bucket));

  /** Each kill meets the attempt that follows the restart before it. */
  async function killAt(begin: () => Promise<unknown>, ...steps: [side: "before" | "after", typeof is][]) {
    for (const [at, [side, matches]] of steps.entries()) {
      const { promise: killed, resolve } = Promise.withResolvers();
      relay[side] = async (passage) => {
        if (!matches(passage)) return;
        relay.reset();
        if (side === "before") passage.status = 503;
        resolve(await server.stop("SIGKILL"));
      };
      if (at === 0) await begin().catch(() => {});
      else server.launch();
      await killed;
    }
    await server.start();
  }
  const untilLeft = (count) =>
    until(async () => {
      expect(await remainsIn(cold, Bucket)).toHaveLength(count);
      expect(await countRows(server.drives[0], "records WHERE key LIKE 'tiering/ledger/%'")).toBe(count);
    });

  const [small, large] = [noise(300_000), noise(33 * MIB, "large")];
  await hot.put("small", small);
  // With the entry written, with the object uploaded, and with it read back.
  await killAt(() => hot.moveAllTo("COLD"), ["before", is("PUT")], ["after", is("PUT")], ["after", is("GET")]);
  await hot.untilClasses("COLD");
  // With the row just switched, and the shards still there.
  await server.stop("SIGKILL");
  await server.start();
  await killAt(
    () => hot.put("large", large),
    ["after", is("POST", "uploads")],
    ["after", is("PUT", "partNumber")],
    ["after", is("POST", "uploadId")],
  );
  await hot.untilClasses("COLD", "COLD");
  await untilLeft(2);
  await hot.expectBytes("small", small);
  await hot.expectBytes("large", large);

  await killAt(() => hot.s3.restoreObject(hot.at("small", { RestoreRequest: { Days: 1000 } })), ["after", is("GET")]);
  await until(async () => expect((await hot.s3.headObject(hot.at("small"))).Restore).toContain('"false"'));
  await killAt(() => hot.s3.deleteObject(hot.at("small")), ["before", is("DELETE")], ["after", is("DELETE")]);
  await untilLeft(1);
  await hot.expectBytes("large", large);
  // Before the server has acted on the overwrite at all.
  await hot.put("large", noise(0));
  await server.stop("SIGKILL");
  await server.start();
  await untilLeft(0);
  await until(async () => expect(await countRows(server.drives[0], "records WHERE key LIKE 'tiering/%'")).toBe(1));
});
