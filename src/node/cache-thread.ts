/** The entry point of a cache drive's thread. */
import { Router } from "../grid/router.ts";
import { CacheDriveHost } from "../services/cache/drive-host.ts";
import type { DriveSetup } from "../services/cache/protocol.ts";
import { enterThread } from "./thread.ts";

const router = new Router();
const { setup, arena, clock } = enterThread<DriveSetup>(router);
new CacheDriveHost(setup, arena, clock).serve(router);
