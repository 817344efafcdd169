import { expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import { Contents, clientOf, LARGE, outcomeOf, readObject } from "../support/contents.ts";
import { startServer } from "../support/server.ts";
import { until } from "../support/until.ts";

test.skipIf(!Bun.which("prlimit"))("running out of file descriptors for a while does no lasting harm", async () => {
  await using server = await startServer();
  const limitFiles = (count: number) => execFileSync("prlimit", ["--pid", `${server.pid}`, `--nofile=${count}:`]);
  const contents = await Contents.create(clientOf(server));
  await contents.put("key", LARGE);
  limitFiles(8);
  for (let errors = 0; errors < 20; errors++) {
    expect(await outcomeOf(readObject(contents.s3, "key"))).toBe("503 ServiceUnavailable");
  }
  limitFiles(1024);
  await until(() => contents.verify());
  await server.restart();
  expect(server.output()).not.toContain("Faulty");
});
