/** One drive as the command line names it. */
export interface Endpoint {
  /** `http://host:port` in lower case and with its port; absent when drives are plain paths. */
  node?: string;
  /** Absolute and normalized. */
  path: string;
}

/** Drives by pool, then by erasure set. */
export type Layout = Endpoint[][][];

export function endpointName({ node, path }: Endpoint): string {
  return `${node ?? ""}${path}`;
}
