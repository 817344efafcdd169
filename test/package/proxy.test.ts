/** The shipped nginx and Prometheus files, with only their addresses changed. It needs both programs on the PATH. */
import { expect, test } from "bun:test";
import { copyFile } from "node:fs/promises";
import { join } from "node:path";
import { GetObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import dashboard from "../../docker/grafana/dashboard.json";
import { consoleOf, Visitor } from "../console/client.ts";
import { startCluster, type TestCluster } from "../support/cluster.ts";
import { Bucket, Contents, clientOf } from "../support/contents.ts";
import { Load } from "../support/load.ts";
import { freePort } from "../support/ports.ts";
import { runBunker, TestProcess } from "../support/process.ts";
import { until } from "../support/until.ts";
import { ROOT } from "./support.ts";

const shipped = (path: string) => Bun.file(join(ROOT, "docker", path)).text();

async function startNginx({ root, nodes }: TestCluster, port: number) {
  const folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${kind};`);
  const config = (await shipped("cluster/nginx.conf"))
    .replace(/bunker(\d):9000/g, (_, number) => `127.0.0.1:${nodes[number - 1].port}`)
    .replace(/bunker(\d):9001/g, (_, number) => new URL(consoleOf(nodes[number - 1])).host)
    .replace("listen 9001", `listen 127.0.0.1:${port + 3}`)
    .replace("listen 9000", `listen 127.0.0.1:${port}`)
    .replace("listen 9100", `listen 127.0.0.1:${port + 1}`)
    .replace("http {", `http { ${folders.join(" ")}`);
  await Bun.write(join(root, "nginx.conf"), config);
  const alone = "daemon off; master_process off; pid nginx.pid;";
  return new TestProcess(["nginx", "-p", root, "-c", "nginx.conf", "-e", "stderr", "-g", alone]);
}

async function startPrometheus(cwd: string, target: number, port: number) {
  const config = (await shipped("cluster/prometheus.yml")).replace("nginx:9100", `127.0.0.1:${target}`);
  await Bun.write(join(cwd, "prometheus.yml"), config.replaceAll("15s", "2s"));
  await copyFile(join(ROOT, "docker/prometheus/alerts.yml"), join(cwd, "alerts.yml"));
  const flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", `--web.listen-address=127.0.0.1:${port}`];
  return new TestProcess(["prometheus", ...flags], { cwd });
}

test.skipIf(!Bun.which("nginx") || !Bun.which("prometheus"))(
  "four nodes serve through nginx, restart in turn under load, and fill every panel",
  async () => {
    await using cluster = await startCluster({ env: { BUNKER_PROMETHEUS_AUTH_TYPE: "public" } });
    const port = freePort(4);
    const endpoint = `http://127.0.0.1:${port}`;
    await using _nginx = await startNginx(cluster, port);
    await using _prometheus = await startPrometheus(cluster.root, port + 1, port + 2);
    await until(async () => expect((await fetch(`${endpoint}/minio/health/cluster`)).status).toBe(200));
    expect((await fetch(`${endpoint}/minio/v2/metrics/cluster`)).status).toBe(403);
    expect((await fetch(`http://127.0.0.1:${port + 1}/${Bucket}`)).status).toBe(404);

    const proxied = clientOf(cluster.nodes[0], { endpoint });
    const contents = await Contents.create(proxied);
    await contents.putAssortment();
    const Key = "odd//a b+ü%2F?";
    const bytes = await contents.put(Key, 100, { Metadata: { under_score: "x".repeat(1900) } });
    const presigned = await fetch(await getSignedUrl(proxied, new GetObjectCommand({ Bucket, Key })));
    expect(presigned.headers.get("x-amz-meta-under_score")).toHaveLength(1900);
    expect(bytes.equals(await presigned.bytes())).toBe(true);

    const visitor = await new Visitor(`http://127.0.0.1:${port + 3}`).signIn(cluster.nodes[0]);
    for (const _node of cluster.nodes) {
      expect(
        bytes.equals(await (await visitor.send("GET", "s3", { query: { bucket: Bucket, key: Key } })).bytes()),
      ).toBe(true);
    }

    const clients = cluster.nodes.map((node) => clientOf(node));
    await using load = new Load(contents, clients);
    for (const [at, node] of cluster.nodes.entries()) {
      await load.whilePaused(() => {
        load.clients = clients.toSpliced(at, 1);
      });
      const spare = ["health", "--check", "maintenance", "--endpoint", node.endpoint];
      await until(async () => expect((await runBunker(spare)).exitCode).toBe(0));
      expect(await node.stop()).toBe(0);
      await load.advance(12);
      await contents.putMany(`without-${at}/`, 8, 1000);
      await node.start();
      await load.advance(12);
    }
    expect(await load.stop()).toEqual([]);
    await contents.verify();

    for (const { expr } of dashboard.panels.flatMap(({ targets = [] }) => targets)) {
      // Without its fallback, an expression shows whether its metric exists. No 5xx has happened.
      const strict = expr.includes("5xx") ? expr : expr.replace(" or vector(0)", "");
      const query = new URLSearchParams({ query: strict.replaceAll("$__rate_interval", "2m") });
      await until(async () => {
        const { data } = await (await fetch(`http://127.0.0.1:${port + 2}/api/v1/query?${query}`)).json();
        expect(data.result, expr).not.toBeEmpty();
      });
    }
  },
);
