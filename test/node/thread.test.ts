import { expect, test } from "bun:test";
import { join } from "node:path";
import { Arena } from "../../src/codec/arena.ts";
import { systemClock as clock } from "../../src/common/clock.ts";
import { createLog } from "../../src/common/log.ts";
import { controlCalls } from "../../src/drive/control.ts";
import { PLACEMENT } from "../../src/drive/format.ts";
import { Router } from "../../src/grid/router.ts";
import { clientOf } from "../../src/grid/service.ts";
import { Thread } from "../../src/node/thread.ts";
import { wipe } from "../support/drives.ts";
import { temporaryFolder } from "../support/process.ts";

test("a drive's thread that crashes is started again, and can open its drive", async () => {
  const path = await temporaryFolder();
  const lines = [];
  const restarted = Promise.withResolvers();
  const thread = new Thread({
    name: "drive-0",
    entry: Bun.pathToFileURL(join(import.meta.dir, "crashing-drive-thread.ts")),
    setup: { path },
    router: new Router(),
    arena: Arena.create(64 * 2 ** 20),
    clock,
    log: createLog("text", (line) => lines.push(line)),
    onRestart: restarted.resolve,
  });
  await using _stop = { [Symbol.asyncDispose]: () => thread.stop().then(() => wipe(path)) };
  const control = clientOf(controlCalls, thread);
  const pool = { pool: 0, poolCount: 1, sets: [["id"]], generations: {}, mounted: [] };
  const format = { ...pool, deployment: crypto.randomUUID(), placement: PLACEMENT, this: "id" };
  await control.carryOut({ action: "draft", format });
  expect(await control.carryOut({ action: "open", format })).toMatchObject({ state: "open" });

  const channel = new BroadcastChannel("crash");
  channel.postMessage("now");
  await restarted.promise;
  channel.close();
  expect(lines.join()).toContain("A thread crashed");
  expect(await control.probe()).toMatchObject({ state: "closed" });
  expect(await control.carryOut({ action: "open", format })).toMatchObject({ state: "open", filling: false });
});
