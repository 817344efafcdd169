/** Every S3 operation: how it is told from the others, and the action that its caller must be allowed. */
import type { RequestHeaders } from "../iam/signed-request.ts";
import { notImplemented, S3Error } from "./errors.ts";
import type { Route } from "./operation.ts";
import type { Address } from "./router.ts";
import { ACCESS_ROUTES } from "./routes/access.ts";
import { BUCKET_ROUTES } from "./routes/buckets.ts";
import { LIFECYCLE_ROUTES } from "./routes/lifecycle.ts";
import { OBJECT_ROUTES } from "./routes/objects.ts";
import { WEB_ROUTES } from "./routes/web.ts";
import { findSubresources } from "./subresources.ts";

export const ROUTES: ReadonlyMap<string, Route> = new Map(
  [BUCKET_ROUTES, OBJECT_ROUTES, ACCESS_ROUTES, LIFECYCLE_ROUTES, WEB_ROUTES].flatMap(Object.entries),
);

/** A request must match a row exactly. Nothing falls back to a plainer operation, which could overwrite or delete. */
export function identify(
  method: string,
  target: Address["target"],
  query: URLSearchParams,
  headers: RequestHeaders,
): Route {
  const subresources = findSubresources(method, query);
  const isCopy = method === "PUT" && headers.has("x-amz-copy-source");
  const route = ROUTES.get(`${method} ${target}${subresources}${isCopy ? " copy" : ""}`);
  if (route) return route;

  if (subresources !== "") throw notImplemented(`${method} ${subresources} on the ${target}`);
  if (method === "OPTIONS") throw notImplemented("CORS");
  if (method === "POST" && target === "bucket") throw notImplemented("POST uploads");
  throw new S3Error("MethodNotAllowed", "The specified method is not allowed against this resource.", {
    Method: method,
    ResourceType: target.toUpperCase(),
  });
}
