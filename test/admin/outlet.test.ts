import { expect, test } from "bun:test";
import { systemClock } from "../../src/common/clock.ts";
import { createLog } from "../../src/common/log.ts";
import { MAX_QUEUED_CHARACTERS, Outlet } from "../../src/services/audit/outlet.ts";
import { Feed } from "../../src/services/feed.ts";
import { until } from "../support/until.ts";

function outletTo(deliver, maxQueued = 1000) {
  const logged: string[] = [];
  const log = createLog("text", (line) => logged.push(line));
  return { logged, outlet: new Outlet("test", { maxQueued, maxBatch: 2, lanes: 1, deliver }, systemClock, log) };
}

test("lines wait out a failure, up to the limit, and the rest are counted", async () => {
  const arrived = [];
  let isDown = true;
  const { outlet, logged } = outletTo(async (lines) => {
    if (isDown) throw new Error("It is down.");
    return arrived.push(...lines) > 0;
  }, 3);
  for (const line of "abcde") outlet.add(line);
  await until(() => expect(logged.join()).toContain("is failing"));
  isDown = false;
  await outlet.close(30_000);
  expect(arrived).toEqual(["a", "b", "c"]);
  expect(logged.map((line) => line.slice(25))).toEqual([
    expect.stringContaining("is failing"),
    expect.stringContaining("takes entries again"),
    'ERROR Log entries were dropped setting="test" count=2',
  ]);
});

test("the queue is bounded in size too", async () => {
  let arrived = 0;
  const { outlet } = outletTo(async (lines) => {
    arrived += lines.length;
    return true;
  });
  const line = "x".repeat(MAX_QUEUED_CHARACTERS / 4);
  for (let count = 0; count < 10; count++) outlet.add(line);
  await outlet.close(30_000);
  expect(arrived).toBe(4);
});

test("a destination that hangs does not hold up a stop", async () => {
  const { outlet, logged } = outletTo(() => new Promise(() => {}));
  outlet.add("a");
  await outlet.close(20);
  expect(logged).toEqual([expect.stringContaining("count=1")]);
});

test("a feed counts what its reader had no room for", async () => {
  const feed = new Feed(2);
  const take = () => feed.take(systemClock, 60_000, new AbortController().signal);
  const waiting = take();
  for (const item of [1, 2, 3]) feed.add(item);
  expect(await waiting).toEqual({ items: [1, 2], dropped: 1 });
  feed.add(4);
  expect(await take()).toEqual({ items: [4], dropped: 0 });
});
