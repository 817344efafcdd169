import { expect, test } from "bun:test";
import { existsSync, rmSync } from "node:fs";
import { cachePath } from "../../src/services/scanner/cache-file.ts";
import { Model } from "../services/scanner/model.ts";
import { expectUsage, metric, putAll, QUICK } from "../services/scanner/usage-client.ts";
import { Bucket, clientOf } from "../support/contents.ts";
import { canMount, Mounts } from "../support/mounts.ts";
import { untilLogged } from "../support/probes.ts";
import { startServer } from "../support/server.ts";
import { until } from "../support/until.ts";

test.skipIf(!canMount())(
  "the cache passes over a drive with little room, outlives one that hangs, and lets a failed one be unmounted",
  async () => {
    using mounts = new Mounts();
    const drives = [64, 256, 256, 256].map((mibs, at) => mounts.ext4(`drive${at}`, mibs));
    await using server = await startServer({ drives, env: QUICK });
    const [s3, model] = [clientOf(server), new Model()];
    const writeAndCount = async (key: string) => {
      await putAll(s3, Bucket, model, [[key, 5]]);
      await until(async () => {
        expect(await metric(server, "cluster", "minio_cluster_usage_object_total")).toBe(model.objects.size);
      });
      await expectUsage(server, Bucket, model);
    };
    const untilCachedOn = (drive: string) => until(() => expect(existsSync(cachePath(drive))).toBe(true));
    await s3.createBucket({ Bucket });
    await writeAndCount("a/first");
    await untilCachedOn(drives[1]);
    expect(existsSync(cachePath(drives[0]))).toBe(false);
    {
      using _frozen = mounts.freeze(drives[1]);
      await writeAndCount("a/while-frozen");
      await untilCachedOn(drives[2]);
      await writeAndCount("b/while-frozen");
    }
    rmSync(cachePath(drives[1]));
    await untilCachedOn(drives[1]);
    mounts.fail(drives[1]);
    await writeAndCount("b/after-failing");
    await untilLogged(server, `A drive is offline drive="${drives[1]}"`);
    await until(() => mounts.unmount(drives[1]));
    await writeAndCount("c/after-unmounting");
  },
  180_000,
);
