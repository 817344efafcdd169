/** Hints to Linux that Bun has no call for. They only save time or memory, so where there is no glibc they are left out. */
import { dlopen, type FFIFunction, type Library, ptr } from "bun:ffi";

const MADV_DONTNEED = 4;
const MADV_HUGEPAGE = 14;
const SYNC_FILE_RANGE_WRITE = 2;

const FUNCTIONS = {
  madvise: { args: ["ptr", "usize", "i32"], returns: "i32" },
  sync_file_range: { args: ["i32", "i64", "i64", "u32"], returns: "i32" },
} as const;

export function openLibc<Functions extends Record<string, FFIFunction>>(
  functions: Functions,
): Library<Functions>["symbols"] | undefined {
  try {
    return dlopen("libc.so.6", functions).symbols;
  } catch {
    return undefined;
  }
}

const libc = openLibc(FUNCTIONS);

/** They spare large copies and direct I/O most of their address translations. `bytes` must start on a page. */
export function preferHugePages(bytes: Uint8Array): void {
  libc?.madvise(ptr(bytes), bytes.length, MADV_HUGEPAGE);
}

/** `bytes` must start on a page, and their content is arbitrary afterwards. */
export function discardPages(bytes: Uint8Array): void {
  libc?.madvise(ptr(bytes), bytes.length, MADV_DONTNEED);
}

/** Starts writing a file to its disk, and does not wait. This promises nothing: a sync must follow. */
export function startWriteback(descriptor: number): void {
  libc?.sync_file_range(descriptor, 0, 0, SYNC_FILE_RANGE_WRITE);
}
