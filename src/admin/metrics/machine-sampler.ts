/**
 * The machine's processors, memory, network and disks. MinIO's metrics for them are rates, averages and peaks over
 * samples taken once a minute, so they cannot be worked out at the time of a scrape.
 */
import { type Family, gauge, type Labels, type Sample, samplesOf } from "./exposition.ts";
import { figure, type ReadProc, table } from "./proc-files.ts";

export const SAMPLE_EVERY_MS = 60_000;
const MAX_INTERFACES = 16;
const KIB_PER_SECTOR = 0.5;

export interface Machine {
  readProc: ReadProc;
  /** The network interfaces worth reporting. */
  interfaces(): string[];
  /** Each drive's path, and the number of the device that it is on. */
  devices(): [drive: string, device: bigint][];
  monotonic(): number;
}

/** Counters since boot, by interface or by drive. */
type Counters = Map<string, number[]>;

interface Reading {
  atMs: number;
  interfaces: Counters;
  disks: Counters;
}

interface History {
  sum: number;
  count: number;
  peak: number;
}

function percent(part: number | undefined, whole: number): number {
  return Math.round((Number(part) / whole) * 10_000) / 100;
}

function processorFamilies(stat: string, loadavg: string): Family[] {
  const lines = table(stat);
  const [user, nice, system, idle, iowait, , , steal] =
    lines
      .find(([name]) => name === "cpu")
      ?.slice(1)
      .map(Number) ?? [];
  const ticks = Object.entries({ user, nice, system, idle, iowait, steal });
  const allTicks = ticks.reduce((sum, [, count]) => sum + Number(count), 0);
  const cores = lines.filter(([name = ""]) => /^cpu\d/.test(name)).length;
  const loads = loadavg.split(" ").map(Number.parseFloat);
  return [
    ...ticks.map(([state, count]) =>
      gauge(
        `minio_node_cpu_avg_${state}`,
        `Processor time since boot that was ${state}, in percent.`,
        percent(count, allTicks),
      ),
    ),
    ...[1, 5, 15].flatMap((minutes, at) => [
      gauge(`minio_node_cpu_avg_load${minutes}`, `The ${minutes}-minute load average.`, loads[at]),
      gauge(
        `minio_node_cpu_avg_load${minutes}_perc`,
        `The ${minutes}-minute load average, in percent of the cores.`,
        percent(loads[at], cores),
      ),
    ]),
  ];
}

function memoryFamilies(meminfo: string): Family[] {
  const bytes = (label: string): number => figure(meminfo, label);
  const cache = bytes("Cached") + bytes("SReclaimable");
  const used = bytes("MemTotal") - bytes("MemFree") - bytes("Buffers") - cache;
  // biome-ignore format: a table reads best with one row per line
  return [
    gauge("minio_node_mem_total", "The machine's memory, in bytes.", bytes("MemTotal")),
    gauge("minio_node_mem_free", "Memory that holds nothing, in bytes.", bytes("MemFree")),
    gauge("minio_node_mem_available", "Memory that programs could get without swapping, in bytes.", bytes("MemAvailable")),
    gauge("minio_node_mem_buffers", "Memory in block buffers, in bytes.", bytes("Buffers")),
    gauge("minio_node_mem_cache", "Memory in caches that the kernel can drop, in bytes.", cache),
    gauge("minio_node_mem_shared", "Shared memory and tmpfs, in bytes.", bytes("Shmem")),
    gauge("minio_node_mem_used", "Memory that is neither free nor in buffers or caches, in bytes.", used),
    gauge("minio_node_mem_used_perc", "Memory that is neither free nor in buffers or caches, in percent.", percent(used, bytes("MemTotal"))),
  ];
}

/** A counter that went back was reset, and how much it grew is not known. */
function growth(now: Counters, before: Counters): [name: string, grown: (column: number) => number][] {
  return [...now].map(([name, counters]) => [
    name,
    (column): number => {
      const difference = Number(counters[column]) - Number(before.get(name)?.[column]);
      return difference >= 0 ? difference : Number.NaN;
    },
  ]);
}

function networkFamilies(now: Reading, before: Reading): Family[] {
  const each = samplesOf(growth(now.interfaces, before.interfaces), ([name]) => ({ interface: name }));
  const column = (at: number): Sample[] => each(([, grown]) => grown(at));
  return [
    gauge("minio_node_if_rx_bytes", "Bytes that the interface received in one minute.", column(0)),
    gauge("minio_node_if_rx_errors", "Errors in receiving on the interface in one minute.", column(2)),
    gauge("minio_node_if_tx_bytes", "Bytes that the interface sent in one minute.", column(8)),
    gauge("minio_node_if_tx_errors", "Errors in sending on the interface in one minute.", column(10)),
  ];
}

/** The columns of /proc/diskstats, after the device's numbers and name. */
const DISK = { reads: 0, readSectors: 2, readMs: 3, writes: 4, writtenSectors: 6, writeMs: 7, busyMs: 9 } as const;

function diskFamilies(now: Reading, before: Reading): Family[] {
  const seconds = (now.atMs - before.atMs) / 1000;
  const each = samplesOf(growth(now.disks, before.disks), ([drive]) => ({ drive }));
  const rate = (column: number, factor = 1): Sample[] => each(([, grown]) => (grown(column) * factor) / seconds);
  const wait = (ms: number, count: number): Sample[] => each(([, grown]) => grown(ms) / Math.max(1, grown(count)));
  // biome-ignore format: a table reads best with one row per line
  return [
    gauge("minio_node_drive_reads_per_sec", "Reads per second on the drive's device.", rate(DISK.reads)),
    gauge("minio_node_drive_reads_kb_per_sec", "KiB read per second from the drive's device.", rate(DISK.readSectors, KIB_PER_SECTOR)),
    gauge("minio_node_drive_reads_await", "Milliseconds that a read of the drive's device took on average.", wait(DISK.readMs, DISK.reads)),
    gauge("minio_node_drive_writes_per_sec", "Writes per second on the drive's device.", rate(DISK.writes)),
    gauge("minio_node_drive_writes_kb_per_sec", "KiB written per second to the drive's device.", rate(DISK.writtenSectors, KIB_PER_SECTOR)),
    gauge("minio_node_drive_writes_await", "Milliseconds that a write to the drive's device took on average.", wait(DISK.writeMs, DISK.writes)),
    gauge("minio_node_drive_perc_util", "Time that the drive's device was busy, in percent.", rate(DISK.busyMs, 100 / 1000)),
  ];
}

/** Linux packs the major number between two parts of the minor. */
function majorAndMinor(device: bigint): string {
  return `${(device >> 8n) & 0xfffn} ${(device & 0xffn) | ((device >> 12n) & 0xffffff00n)}`;
}

export class MachineSampler {
  /** As of the last sample. */
  families: Family[] = [];
  #before: Reading | undefined;
  #histories = new Map<string, History>();

  constructor(private readonly machine: Machine) {}

  async sample(): Promise<void> {
    const files = ["stat", "loadavg", "meminfo", "net/dev", "diskstats"];
    const [stat = "", loadavg = "", meminfo = "", network = "", disks = ""] = await Promise.all(
      files.map(this.machine.readProc),
    );
    const now = this.#reading(network, disks);
    const before = this.#before;
    this.#before = now;
    const tracked = [
      ...processorFamilies(stat, loadavg),
      ...memoryFamilies(meminfo),
      ...(before ? networkFamilies(now, before) : []),
    ];
    this.families = [...tracked, ...this.#averagesAndPeaks(tracked), ...(before ? diskFamilies(now, before) : [])];
  }

  #reading(network: string, disks: string): Reading {
    const { machine } = this;
    const wanted = machine.interfaces().slice(0, MAX_INTERFACES);
    const interfaces = table(network).filter(([name = ""]) => wanted.includes(name));
    const byDevice = new Map(table(disks).map(([major, minor, , ...counters]) => [`${major} ${minor}`, counters]));
    return {
      atMs: machine.monotonic(),
      interfaces: new Map(interfaces.map(([name = "", ...counters]) => [name, counters.map(Number)])),
      disks: new Map(
        machine.devices().map(([drive, device]) => [drive, byDevice.get(majorAndMinor(device))?.map(Number) ?? []]),
      ),
    };
  }

  /** Only the series that still exist keep their history. */
  #averagesAndPeaks(families: Family[]): Family[] {
    const earlier = this.#histories;
    this.#histories = new Map();
    return families.flatMap(({ name, help, samples }) => {
      const histories = samples.flatMap(([labels, value]): [Labels, History][] => {
        if (value === undefined || !Number.isFinite(value)) return [];
        const series = name + JSON.stringify(labels);
        const { sum, count, peak } = earlier.get(series) ?? { sum: 0, count: 0, peak: value };
        const history = { sum: sum + value, count: count + 1, peak: Math.max(peak, value) };
        this.#histories.set(series, history);
        return [[labels, history]];
      });
      const each = samplesOf(histories, ([labels]) => labels);
      const averages = each(([, { sum, count }]) => sum / count);
      const peaks = each(([, { peak }]) => peak);
      return [
        gauge(`${name}_avg`, `${help} The mean since the process started.`, averages),
        gauge(`${name}_max`, `${help} The peak since the process started.`, peaks),
      ];
    });
  }
}
