/** What goes wrong during a run. Each run draws its own mix, so that rare combinations get runs to themselves. */
import { basename } from "node:path";
import { shardPath } from "../../src/drive/paths.ts";
import { SYSTEM_BUCKET } from "../../src/drive/slot.ts";
import { stampsIn } from "../../src/drive/stamps.ts";
import type { Cluster } from "./cluster.ts";
import { type Disk, realFs } from "./disk.ts";
import type { SimulatedNode } from "./node.ts";

const HOUR_MS = 3_600_000;

export class Faults {
  readonly counts: Record<string, number> = {};
  /** The disks that have lost something which was synced. */
  readonly harmed = new Set<Disk>();
  /** Something is damaged that only a read or the scanner can find. */
  hasRot = false;
  /** By disk, the shard files that it can no longer tell to be garbage: rot has hit their only name. */
  readonly #nameless = new Map<Disk, string[]>();
  /** The files that cannot say whose they are: rotten, or never written to that disk. */
  readonly #mute = new Map<Disk, string[]>();
  #isOver = false;
  #lastEndsAt = 0;

  /** At most `harmLimit` disks of each set are ever harmed. */
  constructor(
    private readonly cluster: Cluster,
    private readonly harmLimit: number,
  ) {}

  /** Mostly brief, but sometimes past the 5 s that end a connection or a lease. */
  #duration() {
    const { random, time } = this.cluster;
    const durationMs = 1 + random.below(random.pick([10, 10, 10, 50, 50, 400, 400, 3000, 12_000]));
    this.#lastEndsAt = Math.max(this.#lastEndsAt, time.elapsedMs + durationMs);
    return durationMs;
  }

  #block(from: string, to: string, durationMs: number) {
    const { network, time } = this.cluster;
    network.route(from, to).blockedUntil = time.elapsedMs + durationMs;
  }

  #troubleCalls(node: SimulatedNode, disks: Disk[], trouble: { chance: number; drops: string[] }) {
    const { cluster } = this;
    const ids = disks.map((disk) => cluster.idOf(disk));
    for (const id of ids) node.trouble.set(id, trouble);
    cluster.time.after(Math.min(this.#duration(), 1000), () => {
      for (const id of ids) node.trouble.delete(id);
    });
  }

  #mayHarm(disk: Disk) {
    const { cluster, harmed } = this;
    const others = [...harmed].filter((other) => other !== disk && cluster.poolOf(other) === cluster.poolOf(disk));
    return others.length < this.harmLimit && Boolean(harmed.add(disk));
  }

  #flipped(bytes: Uint8Array) {
    const copy = Buffer.from(bytes);
    copy[this.cluster.random.below(copy.length)] ^= 1 << this.cluster.random.below(8);
    this.hasRot = true;
    return copy;
  }

  /** A file stays for good if its row is replaced while rot hides which file that claimed, or whose the file is. */
  mayLinger = (disk: Disk) =>
    this.#nameless.has(disk) ? [...this.#nameless.get(disk), ...(this.#mute.get(disk) ?? [])] : [];

  #rotIndex(disk: Disk, table: "records" | "bodies") {
    const { sql } = disk;
    if (!sql || !this.cluster.isServing(disk)) return false;
    const rows = sql.query(`SELECT *, (SELECT bytes FROM bodies WHERE id = body) AS bytes FROM records`).all();
    const row = this.cluster.random.pick(
      rows.filter(({ bucket, bytes }) => bucket !== SYSTEM_BUCKET && (table === "records" || bytes)),
    );
    if (!row || !this.#mayHarm(disk)) return false;
    const { bucket, space, key, version, stamp, body, bytes, record } = row;
    const where = "(bucket, space, key, version, stamp) = (?, ?, ?, ?, ?)";
    const sound = table === "bodies" ? bytes : record;
    const rotten = this.#flipped(sound);
    this.#nameless.getOrInsert(disk, []).push(...new Set(stampsIn(sound)).difference(new Set(stampsIn(rotten))));
    const absent = [record, bytes ?? record]
      .flatMap(stampsIn)
      .filter((id) => !realFs.existsSync(shardPath(disk.paths, id)));
    this.#mute.getOrInsert(disk, []).push(...absent);
    if (table === "bodies") sql.run("UPDATE bodies SET bytes = ? WHERE id = ?", [rotten, body]);
    else sql.run(`UPDATE records SET record = ? WHERE ${where}`, [rotten, bucket, space, key, version, stamp]);
  }

  #rotFile(disk: Disk) {
    const { random } = this.cluster;
    const path = random.pick(disk.shardFiles().filter((name) => name.startsWith(disk.paths.shards)));
    if (!path || !this.#mayHarm(disk)) return false;
    this.#mute.getOrInsert(disk, []).push(basename(path));
    const flipped = this.#flipped(realFs.readFileSync(path));
    if (random.chance(0.2)) realFs.rmSync(path);
    else realFs.writeFileSync(path, random.chance(0.2) ? flipped.subarray(0, -1) : flipped);
  }

  /** Each returns false if it found nothing to do. */
  #kinds(node: SimulatedNode): Record<string, () => unknown> {
    const { cluster } = this;
    const { random, network, time } = cluster;
    const others = cluster.names.filter((name) => name !== node.name);
    const other = random.pick(others);
    const { disk, thread, host } = random.pick(node.drives);
    const someDisks = (share = 0.5) => cluster.disks.filter(() => random.chance(share));
    const crash = (cutsPower: boolean, meanwhile?: () => void) =>
      cluster.crash(node, { cutsPower, downMs: this.#duration(), meanwhile });
    return {
      "one-way partition": () => this.#block(node.name, other, this.#duration()),
      "node cut off": () => {
        const durationMs = this.#duration();
        const [isDeaf, isMute] = random.pick([
          [true, true],
          [true, false],
          [false, true],
        ]);
        for (const name of others) {
          if (isDeaf) this.#block(name, node.name, durationMs);
          if (isMute) this.#block(node.name, name, durationMs);
        }
      },
      "slow link": () => {
        const route = Object.assign(network.route(node.name, other), { jitterMs: random.pick([20, 300]) });
        time.after(this.#duration(), () => Object.assign(route, { jitterMs: 1 }));
      },
      "connection reset": () => network.reset(node.name, other),
      "lost and late calls": () => this.#troubleCalls(node, someDisks(), { chance: random.next() * 0.3, drops: [] }),
      "writes cut off": () => {
        const drops = random.pick([["accept"], ["accept", "confirm"], ["confirm"], ["promise"]]);
        this.#troubleCalls(node, someDisks(random.pick([0.25, 0.5])), { chance: 0, drops });
      },
      "paused lock holder": () => node.worker.pause(this.#duration()),
      "paused node": () => {
        const durationMs = this.#duration();
        for (const each of node.threads) each.pause(durationMs);
      },
      "hung drive": () => thread.pause(this.#duration()),
      "clock jump": () => Object.assign(node.skew, { ms: random.below(2 * HOUR_MS) - HOUR_MS }),
      "killed node": () => crash(false),
      "power cut": () => crash(true),
      "crash during a sync": () => Object.assign(disk, { atNextSync: () => crash(random.chance(0.7)) }),
      "power cut everywhere": () => {
        for (const each of cluster.nodes) cluster.crash(each, { cutsPower: true, downMs: 1 + random.below(50) });
      },
      "failed sync": () => Object.assign(disk, { atNextSync: () => undefined }),
      "wiped drive": () => {
        if (!this.#mayHarm(disk)) return false;
        void host.close();
        disk.wipe();
      },
      "lost log": () => this.#mayHarm(disk) && crash(false, () => realFs.rmSync(disk.paths.wal, { force: true })),
      "rotten record": () => this.#rotIndex(disk, "records"),
      "rotten inline shard": () => this.#rotIndex(disk, "bodies"),
      "rotten shard file": () => this.#rotFile(disk),
    };
  }

  /** Most faults strike just after a request has begun. The others come at any time, and so meet healing too. */
  start() {
    const { cluster } = this;
    const { random, nodes, time } = cluster;
    // Outages leave few requests to race, so half of the runs have hardly any.
    const share = random.pick([0.07, 0.35]);
    const mix = Object.keys(this.#kinds(nodes[0])).filter(() => random.chance(share));
    cluster.overtakingMs = random.pick([0, 10, 40]);
    mix.push("writes cut off", "writes cut off", "lost and late calls");
    const strike = (node: SimulatedNode) => {
      const name = random.pick(mix);
      if (this.#isOver || node.thread.isDead || this.#kinds(node)[name]() === false) return;
      this.counts[name] = (this.counts[name] ?? 0) + 1;
    };
    const rate = random.pick([0.15, 0.3, 0.5]);
    cluster.onRequest = (node) => {
      if (!random.chance(rate)) return;
      time.after(random.next() ** 2 * (4 + cluster.overtakingMs), () =>
        strike(random.chance(0.6) ? node : random.pick(nodes)),
      );
    };
    const atAnyTime = () => {
      strike(random.pick(nodes));
      if (!this.#isOver) time.after(random.below(5000), atAnyTime);
    };
    atAnyTime();
  }

  /** Resolves once the last fault has run its course. */
  async end() {
    const { disks, time } = this.cluster;
    this.#isOver = true;
    this.cluster.overtakingMs = 0;
    for (const disk of disks) disk.atNextSync = undefined;
    await time.sleep(Math.max(0, this.#lastEndsAt - time.elapsedMs) + 100);
  }
}
