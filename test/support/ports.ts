// Below the range that systems give to outgoing connections, so a port stays free while its server restarts.
const LOWEST_PORT = 10_000;
const HIGHEST_PORT = 32_000;

function isFree(port: number) {
  try {
    Bun.listen({ hostname: "127.0.0.1", port, socket: { data() {} } }).stop(true);
    return true;
  } catch (error) {
    if ((error as { code?: string }).code === "EADDRINUSE") return false;
    throw error;
  }
}

/** The first of `count` consecutive loopback ports that are free. */
export function freePort(count = 1) {
  for (;;) {
    const first = LOWEST_PORT + Math.floor(Math.random() * (HIGHEST_PORT - LOWEST_PORT - count));
    if (Array.from({ length: count }, (_, offset) => first + offset).every(isFree)) return first;
  }
}
