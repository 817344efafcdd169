/** Every S3 operation: how it is told from the others, and the action that its caller must be allowed. */

import type { RequestHeaders } from "../iam/signed-request.ts";
import { notImplemented, S3Error } from "./errors.ts";
import type { Route } from "./operation.ts";
import type { Address } from "./router.ts";
import { ACCESS_ROUTES } from "./routes/access.ts";
import { BUCKET_ROUTES } from "./routes/buckets.ts";
import { EVENT_ROUTES } from "./routes/events.ts";
import { LIFECYCLE_ROUTES } from "./routes/lifecycle.ts";
import { OBJECT_ROUTES } from "./routes/objects.ts";
import { REPLICATION_ROUTES } from "./routes/replication.ts";
import { WEB_ROUTES } from "./routes/web.ts";
import { findSubresources } from "./subresources.ts";

export const ROUTES: ReadonlyMap<string, Route> = new Map(
  [BUCKET_ROUTES, OBJECT_ROUTES, ACCESS_ROUTES, LIFECYCLE_ROUTES, WEB_ROUTES, EVENT_ROUTES, REPLICATION_ROUTES].flatMap(
    Object.entries,
  ),
);

/** These two are not in the table, because they are not signed the way that its rows are. */
type BrowserRequest = { api: "PreflightRequest" | "PostObject" };

/** A request must match a row exactly. Nothing falls back to a plainer operation, which could overwrite or delete. */
export function identify(
  method: string,
  target: Address["target"],
  query: URLSearchParams,
  headers: RequestHeaders,
): Route | BrowserRequest | undefined {
  if (method === "OPTIONS") return { api: "PreflightRequest" };
  const subresources = findSubresources(method, query);
  if (method === "POST" && target === "bucket" && subresources === "") return { api: "PostObject" };
  const isCopy = method === "PUT" && headers.has("x-amz-copy-source");
  return ROUTES.get(`${method} ${target}${subresources}${isCopy ? " copy" : ""}`);
}

/** Why a request matches nothing. */
export function unidentified(method: string, target: Address["target"], query: URLSearchParams): S3Error {
  const subresources = findSubresources(method, query);
  if (subresources !== "") return notImplemented(`${method} ${subresources} on the ${target}`);
  return new S3Error("MethodNotAllowed", "The specified method is not allowed against this resource.", {
    Method: method,
    ResourceType: target.toUpperCase(),
  });
}
