/** Advice to Linux about memory. Where there is no glibc, it is not given. */
import { dlopen, ptr } from "bun:ffi";

export const Advice = { discard: 4, hugePages: 14 } as const;

/** `bytes` must start on a page. Huge pages spare large copies and direct I/O most of their address translations. */
export function advise(bytes: Uint8Array, advice: (typeof Advice)[keyof typeof Advice]): void {
  let libc: ReturnType<typeof openLibc>;
  try {
    libc = openLibc();
  } catch {
    return;
  }
  libc.symbols.madvise(ptr(bytes), bytes.length, advice);
  libc.close();
}

function openLibc(): { symbols: { madvise(address: unknown, length: number, advice: number): number }; close(): void } {
  return dlopen("libc.so.6", { madvise: { args: ["ptr", "usize", "i32"], returns: "i32" } });
}
