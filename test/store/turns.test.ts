import { expect, test } from "bun:test";
import { setCalls } from "../../src/set/protocol.ts";
import { inTurns } from "../../src/store/turns.ts";

test("long pages wait their turn, even behind failures, and nothing else waits for them", async () => {
  const started = [];
  const call = (_, request) => new Promise((_, reject) => started.push({ name: request.name, reject }));
  const worker = inTurns({ call }, 1);
  const list = (name, limit) => worker.call(setCalls.listObjects, { name, query: { limit } }).catch(String);
  const pages = [0, 1, 2, 3, 4, 5].map((name) => list(name, 1000));
  list("short", 2);
  worker.call(setCalls.getObject, { name: "read", withContent: true });
  expect(started.map(({ name }) => name)).toEqual([0, 1, 2, 3, "short", "read"]);

  started[2].reject("failed");
  expect(await pages[2]).toBe("failed");
  expect(started.slice(6).map(({ name }) => name)).toEqual([4]);
});
