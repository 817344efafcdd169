const FREE_ABOVE_BYTES = 32 * 1024;

/**
 * Frees bytes from the network that have been copied, if their buffer holds nothing else but some framing. Left to the
 * collector, those of a fast transfer pile up by the hundred megabytes, each in fresh pages.
 */
export function freeReceived({ buffer, length }: Uint8Array, framingBytes = 0): void {
  const isAlone = buffer instanceof ArrayBuffer && buffer.byteLength - length <= framingBytes;
  if (length > FREE_ABOVE_BYTES && isAlone) buffer.transfer(0);
}
