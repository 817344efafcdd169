import { workerData } from "node:worker_threads";
import { Arena, type SharedBytes } from "../../src/codec/arena.ts";
import { systemClock } from "../../src/common/clock.ts";
import { portChannel } from "../../src/grid/port-channel.ts";
import { ECHO, testRouter } from "./support.ts";

const arena = Arena.attach(workerData.arena);
const router = testRouter();
const channel = portChannel(workerData.port, router, systemClock);

router.onCall(ECHO, (bytes) => void arena.view(bytes as SharedBytes).fill(7), "fill");
router.onCall(ECHO, (request) => channel.call(ECHO, request), "call back");
router.onCall(ECHO, () => process.exit(1), "exit");
router.onCall(ECHO, () => Atomics.wait(workerData.gate, 0, 0), "block");
router.onCall(ECHO, () => void queueMicrotask(channel.close), "close");
router.onCall(ECHO, () => new Promise(() => setTimeout(crash)), "crash");

function crash() {
  throw new Error("A crash");
}
