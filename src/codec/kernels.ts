import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import modulePath from "../../wasm/codec.wasm" with { type: "file" };

/** The exports of `wasm/main.zig`. Each checks its arguments again, and traps before it touches anything. */
export interface Kernels {
  planBytes(): number;
  makePlan(planAddress: number, sourceMask: number, targetMask: number): void;
  applyPlan(planAddress: number, stripeAddress: number, stripeBytes: number, shardBytes: number): void;
  crc32c(crc: bigint, address: number, length: number): bigint;
  crc64nvme(crc: bigint, address: number, length: number): bigint;
  md5Extend(jobAddress: number, count: number, length: number): void;
}

/**
 * Instantiates the module on a memory that other threads may be using. Its tables are passive data segments,
 * which the first instance copies in under an atomic flag and later ones leave alone. The stack grows down.
 */
export function instantiateKernels(memory: WebAssembly.Memory, stackTopAddress: number): Kernels {
  // In a bundle the path is relative to the bundle, not to the working directory.
  const module = new WebAssembly.Module(readFileSync(resolve(import.meta.dir, modulePath)));
  const { exports } = new WebAssembly.Instance(module, { env: { memory } });
  (exports.__stack_pointer as WebAssembly.Global).value = stackTopAddress;
  return exports as unknown as Kernels;
}
