import { expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { operate, startWebhook } from "../e2e/admin/support.ts";
import { numbered, rule, setRules, webhookEnv } from "../e2e/events/support.ts";
import { Bucket } from "../support/contents.ts";
import { canMount, Mounts } from "../support/mounts.ts";
import { until } from "../support/until.ts";

test.skipIf(!canMount())(
  "queued events outlast a power cut of their disk, and writes its hanging and filling up",
  async () => {
    using mounts = new Mounts();
    const disk = mounts.ext4("queue", 16);
    await using hook = startWebhook();
    hook.answer = async () => 503;
    await using operated = await operate({ drives: 1, env: webhookEnv("main", hook.url, { QUEUE_DIR: disk }) });
    const { server, s3 } = operated;
    await setRules(s3, Bucket, rule("main:webhook"));
    const written = [];
    async function write(prefix: string) {
      for (const Key of numbered(20, prefix)) {
        await s3.putObject({ Bucket, Key, Body: "body" });
        written.push(`${Bucket}/${Key}`);
      }
    }

    await write("cut-");
    mounts.shutDown(disk);
    await server.stop("SIGKILL");
    mounts.unmount(disk);
    mounts.remount("queue");
    await server.start();
    await write("restarted-");
    {
      using _frozen = mounts.freeze(disk);
      await write("frozen-");
      await server.process.waitFor(/ERROR An event queue's file cannot be used.*does not answer/);
    }
    expect(() => writeFileSync(join(disk, "filler"), Buffer.alloc(16 * 2 ** 20, 1))).toThrow("ENOSPC");
    await until(async () => {
      await write(`full-${written.length}-`);
      expect(server.output()).toContain("Its disk is full");
    });

    hook.answer = async () => 200;
    await until(() => expect([...new Set(hook.entries.map(({ Key }) => Key))]).toEqual(written));
    expect(server.output()).not.toContain("wait in memory");
  },
);
