/** The entry point of the thread that keeps one file of queued events. */
import { Router } from "../grid/router.ts";
import { serve } from "../grid/service.ts";
import { queueFileCalls } from "../services/events/protocol.ts";
import { queueFileService } from "../services/events/queue/file.ts";
import { enterThread } from "./thread.ts";

const router = new Router();
serve(router, queueFileCalls, queueFileService());
enterThread(router);
