import { expect, test } from "bun:test";
import { allow, Person } from "../e2e/iam/people.ts";
import { cut, Gate, Site, siteEnv, startSite } from "../e2e/sites/support.ts";
import { startCluster } from "../support/cluster.ts";
import { until } from "../support/until.ts";

test("a site of several nodes keeps up with another, also without its steward", async () => {
  await using cluster = await startCluster({ nodes: 3, env: siteEnv("cluster") });
  await using single = await startSite("single");
  const [steward, second, third] = cluster.nodes;
  let turn = 0;
  const balancer = new Gate(() => {
    const running = cluster.nodes.filter(({ process }) => process.running);
    return running[turn++ % running.length].port;
  });
  const site = await new Site("cluster", second, balancer).identified();
  using _ = { [Symbol.dispose]: () => balancer.close() };
  expect((await site.add([site, single])).success).toBe(true);

  const ann = await single.addUser("ann");
  await until(async () => expect(await site.users()).toEqual(["ann"]));
  const writers = [...cluster.nodes, single.server].map((node) => new Person(node));
  const policies = writers.map((_, number) => `policy${number}`);
  await Promise.all(
    writers.map(async (writer, at) => {
      await writer.putPolicy(policies[at], allow("s3:*", "*"));
      await writer.attach({ user: "ann" }, [policies[at]]);
    }),
  );
  await until(async () => expect(await site.differences()).toEqual([]));
  const { policyName } = await single.admin.json("GET", "/user-info", { query: { accessKey: "ann" } });
  expect(policyName).toBe(policies.join());

  {
    using _ = cut(site, single);
    await new Person(third).s3.createBucket({ Bucket: "unsent" });
    await new Person(third).s3.putObject({ Bucket: "unsent", Key: "object", Body: "content" });
    await single.removeUser("ann");
    await steward.stop("SIGKILL");
  }
  await until(async () => expect(await single.tries("GET", "/unsent/object")).toBe("200"));
  await until(async () => expect(await ann.on(third).tries("GET", "/")).toBe("403 InvalidAccessKeyId"));
});
