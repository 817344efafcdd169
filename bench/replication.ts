/** Replication between two nodes of four drives each. Each has half of the cores, and the load shares the target's. */
import { availableParallelism } from "node:os";
import { AdminClient } from "../test/admin/client.ts";
import { ACCESS_KEY, type Connection, SECRET_KEY } from "./client.ts";
import { type BenchOptions, BUCKET, BUNKER, Deployment } from "./deployment.ts";
import { drive, KIB, MIB, runRound, type Work } from "./load.ts";
import { Objects, xmlBody } from "./objects.ts";
import { atMostTimesPeer, below, median, type Report, timesPeer } from "./report.ts";

const CLIENTS = 32;
const CORES = availableParallelism();
const VERSIONING = "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>";
/** Peaks of one server differ by about this much. */
const FLAT = 1.15;

/** As `taskset` takes them. Undefined where the cores cannot be split. */
function coresOf(side: "source" | "target" | "both"): string | undefined {
  if (CORES < 2 || !Bun.which("taskset")) return undefined;
  const half = Math.floor(CORES / 2);
  return `${side === "target" ? half : 0}-${side === "source" ? half - 1 : CORES - 1}`;
}

function moveLoadTo(side: "target" | "both"): void {
  const cores = coresOf(side);
  if (cores) Bun.spawnSync(["taskset", "--all-tasks", "--pid", "--cpu-list", cores, String(process.pid)]);
}

async function versioned({ dir }: BenchOptions, side: "source" | "target"): Promise<Deployment> {
  const cores = coresOf(side);
  const deployment = await Deployment.create(cores ? ["taskset", "--cpu-list", cores, ...BUNKER] : BUNKER, dir);
  await deployment.send({ method: "PUT", path: BUCKET, query: "versioning=", ...xmlBody(VERSIONING) });
  return deployment;
}

async function link(source: Deployment, target: Deployment): Promise<void> {
  const credentials = { accessKey: ACCESS_KEY, secretKey: SECRET_KEY };
  const bucket = BUCKET.slice(1);
  const admin = new AdminClient({ ...credentials, endpoint: `http://127.0.0.1:${source.ports[0]}` });
  const body = { endpoint: `127.0.0.1:${target.ports[0]}`, targetbucket: bucket, credentials };
  const arn = await admin.json("PUT", "/set-remote-target", { query: { bucket }, body, encrypt: true });
  const rule = `<Rule><Status>Enabled</Status><Destination><Bucket>${arn}</Bucket></Destination></Rule>`;
  await source.send({
    method: "PUT",
    path: BUCKET,
    query: "replication=",
    ...xmlBody(`<ReplicationConfiguration>${rule}</ReplicationConfiguration>`),
  });
}

async function sentBy(source: Deployment): Promise<number> {
  return JSON.parse(await source.get(BUCKET, "replication-metrics=")).replicationCount;
}

/** Each operation waits for its moment, however many clients there are. */
function paced(work: Work, perSecond: number): Work {
  let [startedAt, begun] = [0, 0];
  return async (connection: Connection) => {
    startedAt ||= performance.now();
    const waitMs = startedAt + (1000 * begun++) / perSecond - performance.now();
    if (waitMs >= 1) await Bun.sleep(waitMs);
    return work(connection);
  };
}

/** The top rate is that of the same bucket before it has a rule. */
async function benchKeepingUp(options: BenchOptions, report: Report, bytes: number, label: string): Promise<void> {
  await using source = await versioned(options, "source");
  await using target = await versioned(options, "target");
  const objects = new Objects(source, bytes);
  const seconds = options.quick ? 0.2 : 3;
  const tops: number[] = [];
  for (let round = 0; round < 4; round++)
    tops.push((await runRound(source, { clients: CLIENTS, seconds }, objects.put)).operationsPerSecond);
  const top = median(tops.slice(1));
  await link(source, target);

  const [unlinked, rounds] = [objects.count, [] as { rate: number; lag: number }[]];
  for (let round = 0; round < 4; round++) {
    const [before, startedAt] = [await sentBy(source), performance.now()];
    await drive(source, { clients: CLIENTS, seconds: 3 * seconds }, paced(objects.put, top / 2));
    const endedAt = performance.now();
    await source.until("the target to catch up", async () => (await sentBy(source)) >= objects.count - unlinked, 20);
    const now = performance.now();
    rounds.push({
      rate: (1000 * (objects.count - unlinked - before)) / (now - startedAt),
      lag: (now - endedAt) / 1000,
    });
  }
  const of = (name: "rate" | "lag"): number => median(rounds.slice(1).map((round) => round[name]));
  // Offered exactly half, a link that keeps up still ends a moment after the load.
  report({
    name: `${label} replicated at half the top PUT rate, against that rate`,
    unit: "objects/s",
    bunker: of("rate"),
    peer: top,
    target: timesPeer(0.49),
  });
  report({ name: `${label}: behind at the end of the load`, unit: "s", bunker: of("lag"), target: below(1) });
}

async function drain(options: BenchOptions, count: number): Promise<{ perSecond: number; peakMb: number }> {
  await using source = await versioned(options, "source");
  await using target = await versioned(options, "target");
  await link(source, target);
  await target.stop();
  await drive(source, { clients: CLIENTS, operations: count }, new Objects(source, 4 * KIB).put);
  // A new process has only the drives to go by, and no memory of the load.
  await source.stop();
  await target.start();
  await source.start();
  const startedAt = performance.now();
  await source.until("the backlog to drain", async () => (await sentBy(source)) >= count, 250);
  return { perSecond: (1000 * count) / (performance.now() - startedAt), peakMb: source.peakResidentBytes() / 1e6 };
}

export async function benchReplication(options: BenchOptions, report: Report): Promise<void> {
  using restore = new DisposableStack();
  moveLoadTo("target");
  restore.defer(() => moveLoadTo("both"));
  await benchKeepingUp(options, report, 4 * KIB, "4 KiB");
  await benchKeepingUp(options, report, MIB, "1 MiB");
  const count = options.quick ? 200 : 100_000;
  const [small, large] = [await drain(options, count / 5), await drain(options, count)];
  const name = "A backlog of 100,000, against one of 20,000";
  report({ name: `${name}: drains at`, unit: "objects/s", bunker: large.perSecond, peer: small.perSecond });
  report({
    name: `${name}: peak memory`,
    unit: "MB",
    bunker: large.peakMb,
    peer: small.peakMb,
    target: atMostTimesPeer(FLAT),
  });
}
