/** Rounds of load, and the turns that two servers take at them. */
import type { Connection } from "./client.ts";
import { type BenchOptions, Deployment, programs, type Shape } from "./deployment.ts";
import { Objects } from "./objects.ts";
import { median, type Pair, percentile, type Row } from "./report.ts";

export const KIB = 1024;
export const MIB = 1024 * KIB;

/** A MinIO node serves with drives missing, and looks for them again every 15 seconds. */
const RECONNECT_MS = 20_000;

/** A round ends at whichever limit comes first. */
export interface Load {
  clients: number;
  operations?: number;
  seconds?: number;
}

export interface Sample {
  operationsPerSecond: number;
  medianMs: number;
  p99Ms: number;
  cpuMsEach: number;
  mainThreadMsEach: number;
  peakResidentBytes: number;
}

export interface Server {
  connect(client: number): Promise<Connection>;
}

export type Work = (connection: Connection) => Promise<unknown>;

/** The time of each operation, and of them all. */
export async function drive(
  server: Server,
  load: Load,
  operation: Work,
): Promise<{ timesMs: number[]; seconds: number }> {
  const { clients, operations = Number.POSITIVE_INFINITY, seconds = Number.POSITIVE_INFINITY } = load;
  using open = new DisposableStack();
  const connections: Connection[] = [];
  for (let client = 0; client < clients; client++) connections.push(open.use(await server.connect(client)));
  const timesMs: number[] = [];
  const startMs = performance.now();
  let begun = 0;
  await Promise.all(
    connections.map(async (connection) => {
      for (let now = performance.now(); begun < operations && now - startMs < seconds * 1000; ) {
        begun++;
        await operation(connection);
        const before = now;
        now = performance.now();
        timesMs.push(now - before);
      }
    }),
  );
  return { timesMs, seconds: (performance.now() - startMs) / 1000 };
}

/** What a deployment spends while `work` runs. */
export async function sample(deployment: Deployment, work: () => ReturnType<typeof drive>): Promise<Sample> {
  deployment.resetPeak();
  const [cpuBefore, mainThreadBefore] = [deployment.cpuSeconds(), deployment.mainThreadCpuSeconds()];
  const { timesMs, seconds } = await work();
  return {
    operationsPerSecond: timesMs.length / seconds,
    medianMs: median(timesMs),
    p99Ms: percentile(timesMs, 0.99),
    cpuMsEach: ((deployment.cpuSeconds() - cpuBefore) * 1000) / timesMs.length,
    mainThreadMsEach: ((deployment.mainThreadCpuSeconds() - mainThreadBefore) * 1000) / timesMs.length,
    peakResidentBytes: deployment.peakResidentBytes(),
  };
}

export function runRound(deployment: Deployment, load: Load, operation: Work): Promise<Sample> {
  return sample(deployment, () => drive(deployment, load, operation));
}

/** Runs `work` on fresh deployments of Bunker and, if given, MinIO. */
export async function sideBySide(
  options: BenchOptions,
  shape: Shape,
  objectBytes: number,
  work: (sides: Objects[]) => Promise<void>,
): Promise<void> {
  await using running = new AsyncDisposableStack();
  const sides: Objects[] = [];
  for (const program of programs(options)) {
    sides.push(new Objects(running.use(await Deployment.create(program, options.dir, shape)), objectBytes));
  }
  if (shape.nodes > 1 && options.minio && !options.quick) await Bun.sleep(RECONNECT_MS);
  await work(sides);
}

export interface Comparison extends Pick<Row, "name" | "unit" | "target" | "limit"> {
  round(side: Objects): Promise<Sample>;
  /** The row's figure, in its unit. */
  figure(sample: Sample): number;
}

/** The sides take turns: one round to warm up, then three whose medians count. */
export async function compare(sides: Objects[], comparison: Comparison, { quick, dir }: BenchOptions): Promise<Row> {
  const { round, figure, ...row } = comparison;
  const samples = sides.map((): Sample[] => []);
  for (let turn = quick ? 1 : 0; turn <= (quick ? 1 : 3); turn++) {
    for (const [index, side] of sides.entries()) {
      // What one side left unwritten must not be charged to the other.
      await Bun.spawn(["sync", "-f", dir]).exited;
      const measured = await round(side);
      if (turn > 0) samples[index]?.push(measured);
    }
  }
  const medians = (read: (sample: Sample) => number): Pair => {
    const [bunker = Number.NaN, peer] = samples.map((own) => median(own.map(read)));
    return { bunker, peer };
  };
  const costs = {
    p99Ms: medians(({ p99Ms }) => p99Ms),
    cpuMs: medians(({ cpuMsEach }) => cpuMsEach),
    peakMb: medians(({ peakResidentBytes }) => peakResidentBytes / 1e6),
    mainThreadMs: medians(({ mainThreadMsEach }) => mainThreadMsEach).bunker,
  };
  return { ...row, ...medians(figure), costs };
}

/** For a comparison whose figure is a rate. `each` is how many of the unit one operation is worth. */
export function rate(unit: string, each = 1): Pick<Comparison, "unit" | "figure"> {
  return { unit, figure: ({ operationsPerSecond }) => operationsPerSecond * each };
}

export function under(load: Load, operationOf: (side: Objects) => Work): Comparison["round"] {
  return (side) => runRound(side.deployment, load, operationOf(side));
}
