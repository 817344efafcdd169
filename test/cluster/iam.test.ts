import { expect, test } from "bun:test";
import { allow, Person, policyOf } from "../e2e/iam/people.ts";
import { startCluster } from "../support/cluster.ts";
import { until } from "../support/until.ts";

test("a change holds on every node at once, even on one that missed it", async () => {
  await using cluster = await startCluster();
  const { nodes } = cluster;
  const roots = nodes.map((node) => new Person(node));
  const [root] = roots;
  const everywhere = (person: Person, options = {}) =>
    Promise.all(nodes.map((node) => person.on(node).tries("GET", "/shared", options)));
  const all = (outcome: string) => nodes.map(() => outcome);
  await root.s3.createBucket({ Bucket: "shared" });

  const ann = await root.addUser("ann");
  expect(await everywhere(ann)).toEqual(all("403 AccessDenied"));
  const names = ["diagnostics", "readonly", "readwrite", "writeonly"];
  await Promise.all(roots.map((admin, at) => admin.attach({ user: "ann" }, [names[at]])));
  expect((await root.admin.json("GET", "/user-info", { query: { accessKey: "ann" } })).policyName).toBe(names.join());

  const Policy = JSON.stringify(policyOf({ ...allow("s3:ListBucket", "shared"), Principal: "*" }));
  await root.s3.putBucketPolicy({ Bucket: "shared", Policy });
  expect(await everywhere(ann, { anonymous: true })).toEqual(all("200"));
  await root.s3.deleteBucketPolicy({ Bucket: "shared" });
  expect(await everywhere(ann, { anonymous: true })).toEqual(all("403 AccessDenied"));

  const [key, session] = [await ann.addKey(), await ann.assumeRole()];
  expect(await everywhere(key)).toEqual(all("200"));
  await root.admin.json("DELETE", "/delete-service-account", { query: { accessKey: key.name } });
  expect(await everywhere(key)).toEqual(all("403 InvalidAccessKeyId"));

  expect(await everywhere(session)).toEqual(all("200"));
  nodes[3].freeze();
  const disable = { query: { accessKey: "ann", status: "disabled" } };
  await until(() => root.admin.json("PUT", "/set-user-status", disable));
  nodes[3].resume();
  for (const outcome of await everywhere(session)) expect(outcome).toMatch(/^(403 InvalidAccessKeyId|503)/);
});
