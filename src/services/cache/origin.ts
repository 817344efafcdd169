/** The requests that the cache makes of the upstream. */
import { BunkerError } from "../../common/errors.ts";
import { isOutage, Refused } from "../remote/errors.ts";
import type { RemoteReply, RemoteStore } from "../remote/remote-store.ts";
import type { Description, ObjectName } from "./protocol.ts";

/** The upstream no longer gives the bytes that an entry describes. */
export class Superseded extends BunkerError<"ServiceUnavailable"> {
  constructor() {
    super("ServiceUnavailable", "The object changed at the upstream while it was being read. Please try again.");
  }
}

function addressOf({ bucket, key, version }: ObjectName): { bucket: string; key: string; query: URLSearchParams } {
  return { bucket, key, query: new URLSearchParams(version ? { versionId: version } : {}) };
}

export function fetchObject(remote: RemoteStore, method: "GET" | "HEAD", name: ObjectName): Promise<RemoteReply> {
  return remote.send({ method, ...addressOf(name), headers: { "x-amz-checksum-mode": "ENABLED" } });
}

/** Exactly these bytes of exactly this ETag. The reply is checked too, since a proxy may ignore either condition. */
export async function fetchRange(
  remote: RemoteStore,
  name: ObjectName,
  { etag, size }: Description,
  start: number,
  end: number,
): Promise<RemoteReply> {
  const isWhole = start === 0 && end === size;
  const range = `${start}-${end - 1}`;
  const headers = { "if-match": etag, ...(!isWhole && { range: `bytes=${range}` }) };
  const reply = await remote.send({ method: "GET", ...addressOf(name), headers }).catch((error: unknown) => {
    throw error instanceof Refused && !isOutage(error) ? new Superseded() : error;
  });
  const isPlaced = isWhole ? reply.status === 200 : reply.headers["content-range"] === `bytes ${range}/${size}`;
  if (isPlaced && reply.headers.etag === etag && reply.headers["content-length"] === String(end - start)) return reply;
  reply.discard();
  throw new Superseded();
}
