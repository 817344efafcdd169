/** With a set that answers only when the test lets it, so that a sequence is sure to be running. */
import { expect, test } from "bun:test";
import { Fleet } from "../../src/admin/fleet.ts";
import { healRoutes } from "../../src/admin/heal.ts";
import { systemClock } from "../../src/common/clock.ts";
import { createLog } from "../../src/common/log.ts";
import { Router } from "../../src/grid/router.ts";
import { until } from "../support/until.ts";

test("a path has one heal at a time, which can be stopped or begun again", async () => {
  const survey = Promise.withResolvers();
  const [route] = healRoutes({
    fleet: new Fleet("here:9000", [], new Router()),
    map: () => ({ pools: [[[]]] }),
    dispatcher: { sets: [{ pool: 0, set: 0 }], forSet: () => ({ survey: () => survey.promise }) },
    store: { headBucket: async () => ({}), buckets: { get: async (name) => ({ id: 1, name }) } },
    clock: systemClock,
    log: createLog("text", () => {}),
    stopping: new AbortController().signal,
  });
  const ask = (path, query = {}) =>
    route
      .handle({
        path: `/heal/${path}`,
        query: new URLSearchParams(query),
        body: async () => Buffer.from("{}"),
        json: (value) => value,
      })
      .catch((error) => error.code);

  const [first, twin] = await Promise.all([ask("one/a"), ask("one/a")]);
  expect(twin).toBe("XMinioHealAlreadyRunning");
  for (const path of ["", "one", "one/a/b"])
    expect(await ask(path, { forceStart: "true" })).toBe("XMinioHealOverlappingPaths");
  const again = await ask("one/a", { forceStart: "true" });
  const other = await ask("one-more");
  expect(await ask("one-more", { forceStop: "true" })).toEqual(other);
  expect((await ask("", again)).summary).toBe("running");

  survey.resolve({ slots: [] });
  const summaries = () => Promise.all([first, again, other].map(async (started) => (await ask("", started)).summary));
  await until(async () => expect(await summaries()).toEqual(["stopped", "finished", "stopped"]));
});
