import type { Reply } from "../../http/reply.ts";
import type { Standing } from "../../services/cache/cache.ts";

/** Tells the client where a reply came from. `X-Cache` is what MinIO and most CDNs send. */
export function mark(reply: Reply, isHit: boolean, how: Standing | "bypassed"): Reply {
  reply.headers["X-Cache"] = isHit ? "HIT" : "MISS";
  reply.headers["X-Bunker-Cache"] = how;
  return reply;
}
