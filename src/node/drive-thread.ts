/** The entry point of a drive's thread. */
import { controlCalls } from "../drive/control.ts";
import { DriveHost } from "../drive/drive-host.ts";
import { serveDrive, switchableDrive } from "../drive/drive-link.ts";
import { Router } from "../grid/router.ts";
import { serve } from "../grid/service.ts";
import { enterThread } from "./thread.ts";

const router = new Router();
const { setup, arena, clock } = enterThread<{ path: string }>(router);
const served = new Set<string>();
const host: DriveHost = new DriveHost(setup.path, arena, clock, (id) => {
  if (served.has(id)) return;
  served.add(id);
  serveDrive(
    router,
    id,
    switchableDrive(() => host.drive(id)),
  );
});
serve(router, controlCalls, host);
process.on("exit", () => host.abandon());
