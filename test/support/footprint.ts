/** What a server takes of its machine, seen from outside through /proc. */
import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import type { TestServer } from "./server.ts";

const TICKS_PER_SECOND = 100;

export function footprintOf({ pid }: TestServer) {
  const status = readFileSync(`/proc/${pid}/status`, "utf8");
  const figure = (name: string) => Number(new RegExp(`^${name}:\\s*(\\d+)`, "m").exec(status)[1]);
  const [userTicks, systemTicks] = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ").slice(11);
  return {
    residentMiB: Math.round(figure("VmRSS") / 1024),
    peakMiB: Math.round(figure("VmHWM") / 1024),
    threads: figure("Threads"),
    descriptors: readdirSync(`/proc/${pid}/fd`).length,
    cpuSeconds: (Number(userTicks) + Number(systemTicks)) / TICKS_PER_SECOND,
  };
}

/** Throws if one is closed meanwhile. */
export const openFilesOf = ({ pid }: TestServer) =>
  readdirSync(`/proc/${pid}/fd`).map((descriptor) => readlinkSync(`/proc/${pid}/fd/${descriptor}`));

/** The server must have `PROMETHEUS_AUTH_TYPE=public`. */
export async function buffersOf({ endpoint }: TestServer) {
  const metrics = await (await fetch(`${endpoint}/minio/v2/metrics/node`)).text();
  const gauge = (name: string) => Number(new RegExp(`^bunker_buffer_${name}_bytes\\S* (\\d+)`, "m").exec(metrics)[1]);
  return { usedBytes: gauge("used"), totalBytes: gauge("total") };
}
