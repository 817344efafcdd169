import { afterAll, expect, test } from "bun:test";
import { readdirSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { seededRandom } from "../simulation/virtual-time.ts";
import { Contents, clientOf, LARGE } from "../support/contents.ts";
import { shardFiles, stagedFiles } from "../support/drives.ts";
import { canMount, Mounts } from "../support/mounts.ts";
import { PATIENCE_MS } from "../support/process.ts";
import { startServer } from "../support/server.ts";
import { Client, History, whileRacing } from "./clients.ts";
import { untilConverged } from "./convergence.ts";
import { POWER_CUT_RUNS } from "./effort.ts";
import { Rack } from "./rack.ts";

/** A single disk has no other to hide a missing sync behind. */
const DISKS = [6, 4, 1, 4];
const run = test.skipIf(!canMount());
const totals = { cuts: 0, whileStarting: 0, whileFilling: 0, acknowledgedWrites: 0, cutOff: {} };

/** Looks often, because what it waits for soon passes. */
async function asSoonAs(condition: () => boolean) {
  for (const deadline = performance.now() + PATIENCE_MS; !condition(); await Bun.sleep(4)) {
    if (performance.now() > deadline) throw new Error(`Still not ${condition}`);
  }
}

function hasOpenedIndex(pid: number) {
  const folder = `/proc/${pid}/fd`;
  try {
    return readdirSync(folder).some((name) => readlinkSync(join(folder, name)).endsWith("index.db"));
  } catch {
    // A file was closed meanwhile.
    return false;
  }
}

async function survivePowerCuts(seed: number, disks: number, cuts: number) {
  const random = seededRandom(seed);
  using mounts = new Mounts();
  const rack = new Rack(mounts, disks);
  const { drives } = rack;
  await using server = await startServer({ root: mounts.root, drives, env: { BUNKER_SET_WORKERS: "1" } });
  const s3 = clientOf(server);
  const history = await History.create(s3, 6);
  const clients = Array.from({ length: 6 }, (_, at) => new Client(history, s3, `client${at}`, 100 * seed + at));
  const untouched = await Contents.create(s3);
  await Promise.all([untouched.putMany("small", 40, 3000), untouched.putMany("large", 20, LARGE)]);

  const cutPower = async () => {
    rack.cut();
    history.note("the power is cut");
    for (const { kind } of history.open) totals.cutOff[kind] = (totals.cutOff[kind] ?? 0) + 1;
    await server.stop("SIGKILL");
  };

  let isReplaced = false;
  for (let cut = 0; cut < cuts; cut++) {
    const [writes, filesGoal, delayMs] = [5 + random.below(40), 1 + random.below(15), random.below(10)];
    await whileRacing(clients, 0, async () => {
      if (isReplaced) await asSoonAs(() => shardFiles(drives[0]).length >= filesGoal);
      else await history.untilWritten(writes);
      await Bun.sleep(delayMs);
      await cutPower();
    });
    totals.cuts++;
    if (isReplaced && !server.output().includes("A drive is filled")) totals.whileFilling++;
    await rack.restore();

    isReplaced = disks > 1 && (cut + seed) % 4 === 1 && cut + 1 < cuts;
    if (isReplaced) rack.replaceFirst();
    if ((cut + seed) % 4 === 3) {
      server.launch();
      await asSoonAs(() => hasOpenedIndex(server.pid) || !server.process.running);
      await Bun.sleep(random.below(10));
      await cutPower();
      totals.whileStarting++;
      await rack.restore();
    }
    await server.start();
    // The fill would be over by the time everything was read.
    if (!isReplaced) await clients[0].readEverything();
    expect(server.output()).not.toMatch(/damaged|ERROR/);
  }

  await untouched.verify();
  await clients[0].readEverything({ deep: true });
  history.judge();
  await untilConverged(server, drives);
  expect(drives.flatMap(stagedFiles)).toEqual([]);
  totals.acknowledgedWrites += history.counts.acknowledgedWrites;
}

for (const { seed, amount } of POWER_CUT_RUNS) {
  const disks = DISKS[seed % DISKS.length];
  run(`${amount} power cuts on a set of ${disks} lose nothing, seed ${seed}`, () =>
    survivePowerCuts(seed, disks, amount),
  );
}

afterAll(() => totals.cuts > 0 && console.log(`Power cuts: ${JSON.stringify(totals)}`));
