import { type AdminRoute, mountAdminRoutes } from "../admin/api.ts";
import { configRoutes } from "../admin/config.ts";
import type { OwnRoute } from "../s3/own-routes.ts";
import type { NodeParts } from "./node-parts.ts";

/** `others` are the admin routes of features that are wired elsewhere. */
export function wireAdmin(parts: NodeParts, others: AdminRoute[]): { routes: OwnRoute[] } {
  return { routes: mountAdminRoutes([...configRoutes(parts.config), ...others], parts) };
}
