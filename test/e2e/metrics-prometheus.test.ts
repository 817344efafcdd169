/** Prometheus itself judges the endpoints and the files in docker/prometheus. Debian's `prometheus` has both programs. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ENDPOINTS, scrape, tokenOf } from "../admin/scrape.ts";
import { Contents, clientOf } from "../support/contents.ts";
import { freePort } from "../support/ports.ts";
import { TestProcess } from "../support/process.ts";
import { startServer, type TestServer } from "../support/server.ts";
import { until } from "../support/until.ts";

const SHIPPED = join(import.meta.dir, "../../docker/prometheus");
const withPromtool = test.skipIf(!Bun.which("promtool"));

/** What promtool has against MinIO's names and types, which dashboards depend on. */
const FORCED_BY_MINIO = [
  'counter metrics should have "_total" suffix',
  'non-counter metrics should not have "_total" suffix',
  'non-histogram metrics should not have "le" label',
  'non-histogram and non-summary metrics should not have "_count" suffix',
  "metric names should not contain abbreviated units",
  "metric name should not include type 'histogram'",
];

let server: TestServer;

beforeAll(async () => {
  server = await startServer();
  await (await Contents.create(clientOf(server))).put("key", 10);
  await until(async () => expect((await scrape(server, "cluster")).value("minio_cluster_usage_object_total")).toBe(1));
});
afterAll(() => server.dispose());

function promtool(args: string[], input = "") {
  const { exitCode, stdout, stderr } = Bun.spawnSync(["promtool", ...args], {
    cwd: SHIPPED,
    stdin: Buffer.from(input),
  });
  return { exitCode, output: `${stdout}${stderr}` };
}

withPromtool.each(ENDPOINTS)("promtool finds only MinIO's own naming to fault on the %s endpoint", async (endpoint) => {
  const { exitCode, output } = promtool(["check", "metrics"], (await scrape(server, endpoint)).text);
  const isForced = (line: string) => !line.startsWith("bunker_") && FORCED_BY_MINIO.some((lint) => line.endsWith(lint));
  expect(output.split("\n").filter((line) => line !== "" && !isForced(line))).toEqual([]);
  expect(exitCode).toBeOneOf([0, 3]);
});

withPromtool("the alert rules pass their tests", () => {
  expect(promtool(["test", "rules", "alerts.test.yml"])).toEqual({
    exitCode: 0,
    output: expect.stringContaining("SUCCESS"),
  });
});

test("every alert has a test in which it fires, and a line in the manual", () => {
  const read = (file: string) => Bun.YAML.parse(readFileSync(join(SHIPPED, file), "utf8"));
  const alerts = read("alerts.yml").groups.flatMap(({ rules }) => rules.map(({ alert }) => alert));
  const checks = read("alerts.test.yml").tests.flatMap((one) => one.alert_rule_test);
  const fired = checks.flatMap((check) => (check.exp_alerts.length > 0 ? check.alertname : []));
  expect(new Set(fired)).toEqual(new Set(alerts));
  const manual = readFileSync(join(import.meta.dir, "../../docs/metrics.md"), "utf8");
  expect(alerts.filter((alert) => !manual.includes(`\`${alert}\``))).toEqual([]);
});

test.skipIf(!Bun.which("prometheus"))("Prometheus scrapes every job of the shipped configuration", async () => {
  const folder = join(server.root, "prometheus");
  cpSync(SHIPPED, folder, { recursive: true });
  const shipped = readFileSync(join(folder, "prometheus.yml"), "utf8");
  const hurried = shipped
    .replace("localhost:9000", `127.0.0.1:${server.port}`)
    .replace(/_interval: \w+/g, "_interval: 2s");
  writeFileSync(join(folder, "prometheus.yml"), hurried);
  writeFileSync(join(folder, "bunker.token"), `${tokenOf(server)}\n`);
  const address = `127.0.0.1:${freePort()}`;
  const flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", `--web.listen-address=${address}`];
  await using _ = new TestProcess(["prometheus", ...flags], { cwd: folder });
  const ask = async (query: string) => {
    const { data } = await (await fetch(`http://${address}/api/v1/query?${new URLSearchParams({ query })}`)).json();
    return Object.fromEntries(data.result.map(({ metric, value }) => [metric.job, Number(value[1])]));
  };
  await until(async () => {
    expect(await ask("up")).toEqual({ bunker: 1, "bunker-bucket": 1, "bunker-resource": 1 });
    expect(await ask("minio_cluster_usage_total_bytes")).toEqual({ bunker: 10 });
    expect(await ask('minio_bucket_requests_total{api="putobject"}')).toEqual({ "bunker-bucket": 1 });
    expect(await ask("ALERTS{alertname!='BunkerDriveAlmostFull'}")).toEqual({});
  });
});
