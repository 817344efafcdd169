import type { S3HandlerOptions } from "../s3/server.ts";
import type { UsageSource } from "../services/scanner/usage-source.ts";
import type { NodeParts } from "./node-parts.ts";

export function wireMetrics(_parts: NodeParts, _usage?: UsageSource): Pick<S3HandlerOptions, "routes" | "observe"> {
  return { routes: [] };
}
