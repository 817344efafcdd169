/**
 * The map of the shared memory, from address 0: the module's constant tables, one workspace per codec, the slots.
 * All of it is reserved at once and never grows, so views stay valid. Only pages that were touched are resident.
 */

const KIB = 1024;
const MIB = 1024 * KIB;

export const PAGE_BYTES = 64 * KIB;
export const MAX_MEMORY_BYTES = 4096 * MIB;

/** The linker is held to this size, so the module's tables cannot spill into a workspace. */
export const MODULE_BYTES = 2 * PAGE_BYTES;

export const WORKSPACE_BYTES = 512 * KIB;
export const MAX_WORKSPACES = 512;

/** One 1 MiB block, as much parity again, and padding. */
export const SLOT_BYTES = 2 * MIB + 64 * KIB;
export const FIRST_SLOT_OFFSET = MODULE_BYTES + MAX_WORKSPACES * WORKSPACE_BYTES;
export const MAX_SLOTS = Math.floor((MAX_MEMORY_BYTES - FIRST_SLOT_OFFSET) / SLOT_BYTES);

/** Whether `start` and `length` are whole numbers that name a range within `0..limit`. */
export function isRangeWithin(start: number, length: number, limit: number): boolean {
  return Number.isInteger(start) && Number.isInteger(length) && start >= 0 && length >= 0 && start + length <= limit;
}
