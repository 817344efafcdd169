import type { OwnRoute } from "../s3/own-routes.ts";
import type { UsageSource } from "../services/scanner/usage-source.ts";
import type { NodeParts } from "./node-parts.ts";

export function wireScanner(_parts: NodeParts): { routes: OwnRoute[]; usage?: UsageSource } {
  return { routes: [] };
}
