import { expect, test } from "bun:test";
import { parseBuckets } from "../../src/cli/values.ts";
import { planCluster } from "../support/cluster.ts";
import { clientOf } from "../support/contents.ts";
import { freePort } from "../support/ports.ts";
import { runBunker, startServer } from "../support/server.ts";
import { until } from "../support/until.ts";

const health = (args: string[], env = {}) => runBunker(["health", ...args], { env });

test("health needs no credentials, uses no proxy, and fails once the server is gone", async () => {
  await using server = await startServer({ drives: 1 });
  const proxy = `http://127.0.0.1:${freePort()}`;
  const env = { MINIO_ADDRESS: `:${server.port}`, HTTP_PROXY: proxy, http_proxy: proxy };
  expect(await health([], env)).toMatchObject({ exitCode: 0, output: `${server.endpoint} takes writes.\n` });
  expect((await health(["--check", "maintenance"], env)).stderr).toContain("cannot be spared now (status 412)");
  if (process.platform === "linux")
    expect((await health(["--pid", `${server.pid}`])).stdout).toContain(server.endpoint);
  await server.stop();
  expect(await health([], env)).toMatchObject({ exitCode: 1, stderr: expect.stringContaining("Cannot reach") });
});

test("a node that waits for its peers is alive, but takes no writes", async () => {
  await using cluster = await planCluster();
  const [node] = cluster.nodes;
  node.launch();
  await until(async () => expect((await health(["--endpoint", node.endpoint, "--check", "live"])).exitCode).toBe(0));
  expect((await health(["--endpoint", node.endpoint])).exitCode).toBe(1);
});

test("default buckets exist once the server is ready, and keep their objects", async () => {
  await using server = await startServer({ drives: 1, env: { MINIO_DEFAULT_BUCKETS: "one, two,one" } });
  await clientOf(server).putObject({ Bucket: "two", Key: "key", Body: "kept" });
  await server.restart({ env: { MINIO_DEFAULT_BUCKETS: "two three" } });
  const s3 = clientOf(server);
  expect((await s3.listBuckets()).Buckets.map(({ Name }) => Name)).toEqual(["one", "three", "two"]);
  expect((await s3.headObject({ Bucket: "two", Key: "key" })).ContentLength).toBe(4);
});

test.each([
  ["one:public", "without a :policy"],
  ["one,Two", "valid bucket names"],
  ["minio", "valid bucket names"],
])("the default buckets %s are refused", (text, message) => expect(() => parseBuckets(text)).toThrow(message));
