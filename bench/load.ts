import { randomBytes } from "node:crypto";
import type { Connection } from "./client.ts";
import { type BenchOptions, BUCKET, Deployment, programs } from "./deployment.ts";
import { median, type Row, type Target } from "./report.ts";

export const KIB = 1024;
export const MIB = 1024 * KIB;

const BLOCK = randomBytes(MIB);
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
  cpuSecondsPerOperation: number;
  peakResidentBytes: number;
}

/** The objects of one size that a deployment has been given, a thousand to a folder. */
export class Objects {
  count = 0;
  #reads = 0;

  constructor(
    readonly deployment: Deployment,
    readonly bytes: number,
  ) {}

  /** Always a new key. */
  put = async (connection: Connection): Promise<void> => {
    await connection.send({ method: "PUT", path: this.#path(this.count++), body: { block: BLOCK, bytes: this.bytes } });
  };

  /** Goes round all the keys. */
  get = async (connection: Connection): Promise<void> => {
    const path = this.#path(this.#reads++ % this.count);
    const { bytes } = await connection.send({ method: "GET", path });
    if (bytes !== this.bytes) throw new Error(`${path} has ${bytes} bytes instead of ${this.bytes}`);
  };

  #path(index: number): string {
    return `${BUCKET}/folder-${Math.floor(index / 1000)}/object-${index}`;
  }
}

export async function runRound(
  deployment: Deployment,
  { clients, operations = Number.POSITIVE_INFINITY, seconds = Number.POSITIVE_INFINITY }: Load,
  operation: (connection: Connection) => Promise<void>,
): Promise<Sample> {
  using open = new DisposableStack();
  const connections: Connection[] = [];
  for (let client = 0; client < clients; client++) connections.push(open.use(await deployment.connect(client)));

  deployment.resetPeak();
  const cpuSecondsBefore = deployment.cpuSeconds();
  const startMs = performance.now();
  const elapsedSeconds = (): number => (performance.now() - startMs) / 1000;
  let count = 0;
  await Promise.all(
    connections.map(async (connection) => {
      while (count < operations && elapsedSeconds() < seconds) {
        count++;
        await operation(connection);
      }
    }),
  );
  return {
    operationsPerSecond: count / elapsedSeconds(),
    cpuSecondsPerOperation: (deployment.cpuSeconds() - cpuSecondsBefore) / count,
    peakResidentBytes: deployment.peakResidentBytes(),
  };
}

/** Runs `work` on fresh deployments of Bunker and, if given, MinIO. */
export async function sideBySide(
  options: BenchOptions,
  nodeCount: 1 | 4,
  objectBytes: number,
  work: (sides: Objects[]) => Promise<Row[]>,
): Promise<Row[]> {
  await using running = new AsyncDisposableStack();
  const sides: Objects[] = [];
  for (const program of programs(options)) {
    sides.push(new Objects(running.use(await Deployment.start(program, options.dir, nodeCount)), objectBytes));
  }
  if (nodeCount > 1 && options.minio && !options.quick) await Bun.sleep(RECONNECT_MS);
  return await work(sides);
}

export interface Comparison {
  name: string;
  load: Load;
  operation(side: Objects, connection: Connection): Promise<void>;
  unit: string;
  /** How many of the unit one operation is worth. */
  unitsPerOperation: number;
  target?: Target | undefined;
}

/** The sides take turns: one round to warm up, then three whose medians count. */
export async function compare(sides: Objects[], comparison: Comparison, { quick, dir }: BenchOptions): Promise<Row[]> {
  const { name, load, operation, unit, unitsPerOperation, target } = comparison;
  const samples = sides.map((): Sample[] => []);
  for (let round = 0; round <= (quick ? 1 : 3); round++) {
    for (const [index, side] of sides.entries()) {
      // What one side left unwritten must not be charged to the other.
      await Bun.spawn(["sync", "-f", dir]).exited;
      const sample = await runRound(side.deployment, load, (connection) => operation(side, connection));
      if (round > 0) samples[index]?.push(sample);
    }
  }
  const medians = (field: keyof Sample, scale: number): Pick<Row, "bunker" | "peer"> => {
    const [bunker = Number.NaN, peer] = samples.map((own) => median(own.map((sample) => sample[field])) * scale);
    return { bunker, peer };
  };
  return [
    { name, unit, ...medians("operationsPerSecond", unitsPerOperation), target },
    { name: `${name}: server CPU`, unit: "ms each", ...medians("cpuSecondsPerOperation", 1000) },
    { name: `${name}: peak resident`, unit: "MB", ...medians("peakResidentBytes", 1e-6) },
  ];
}
