import { expect, test } from "bun:test";
import { chmod, mkdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { CLI, TestProcess, temporaryFolder } from "../support/process.ts";

const isRoot = process.geteuid() === 0;
/** Root may write anywhere until it gives up its capabilities. */
const unprivileged = isRoot ? ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] : [];

test.skipIf(isRoot && !Bun.which("setpriv"))(
  "a drive that may not be written gets the command that fixes it",
  async () => {
    const drive = join(await temporaryFolder(), "a drive");
    await mkdir(drive);
    await chmod(drive, 0o555);
    const server = new TestProcess([...unprivileged, process.execPath, CLI, "server", "--address=127.0.0.1:0", drive]);
    const exitCode = await server.finish();
    await rm(join(drive, ".."), { recursive: true });
    expect(server.stderr).toContain(`chmod -R u+rwX '${drive}'`);
    expect(exitCode).toBe(1);
  },
);
