/**
 * Elysia decides where a request goes; the routing table then decides what it asks for there.
 *
 * Elysia is shown the raw path, in a stand-in for a `Request`, and its `Response` is not used. Real ones would
 * resolve the `..` and `\` that keys may hold, and would cost more than the routing does.
 */
import { Elysia } from "elysia";
import { RESERVED_BUCKET } from "./names.ts";
import type { OwnRoute } from "./own-routes.ts";

/** Bucket and key are still percent-encoded. */
export type Address =
  { target: "service" } | { target: "bucket" | "object"; bucket: string; key: string; isHosted: boolean };

/** The name is the host without the website domain, and may be anything. */
export type WebsiteAddress = { target: "website"; name: string };

export type Destination = Address | WebsiteAddress | { target: "own"; routes: readonly OwnRoute[] };

export type Router = (method: string, host: string, path: string) => Destination;

interface RoutedRequest {
  url: string;
  method: string;
  path: string;
  destination?: Destination;
}

interface HostSuffix {
  /** A domain with a dot before it. */
  text: string;
  isWebsite: boolean;
}

const OWN_PREFIXES = [`/${RESERVED_BUCKET}/`, "/_bunker/"];

export function createRouter(
  domains: readonly string[],
  ownRoutes: readonly OwnRoute[],
  websiteDomains: readonly string[] = [],
): Router {
  const routed = new Response();
  const to =
    (locate: (path: string) => Destination) =>
    (context: { request: Request }): Response => {
      const request = context.request as unknown as RoutedRequest;
      request.destination = locate(request.path);
      return routed;
    };

  const app = new Elysia({ strictPath: true })
    .all(
      "/",
      to(() => ({ target: "service" })),
    )
    .all("/:bucket", to(pathStyleAddress))
    .all("/:bucket/*", to(pathStyleAddress));
  for (const prefix of OWN_PREFIXES) {
    app.all(prefix, to(pathStyleAddress)).all(
      `${prefix}*`,
      to(() => ({ target: "own", routes: [] })),
    );
  }
  for (const [path, routes] of Map.groupBy(ownRoutes, (route) => route.path)) {
    if (!OWN_PREFIXES.some((prefix) => path.startsWith(prefix))) throw new RangeError(`${path} belongs to a bucket`);
    app.all(
      path,
      to(() => ({ target: "own", routes })),
    );
  }
  app.compile();

  const suffixesOf = (names: readonly string[], isWebsite: boolean): HostSuffix[] =>
    names.map((domain) => ({ text: `.${domain.toLowerCase()}`, isWebsite }));
  const suffixes = [...suffixesOf(domains, false), ...suffixesOf(websiteDomains, true)];
  suffixes.sort((a, b) => b.text.length - a.text.length);

  return (method: string, host: string, path: string): Destination => {
    const hosted = suffixes.length > 0 ? hostedDestination(host, path, suffixes) : undefined;
    if (hosted) return hosted;
    const request: RoutedRequest = { url: `http://bunker${path}`, method, path };
    app.fetch(request as unknown as Request);
    // Only a path with no bucket name in it, such as `//key`, matches nothing.
    return request.destination ?? address("", "", false);
  };
}

function address(bucket: string, key: string, isHosted: boolean): Address {
  return { target: key === "" ? "bucket" : "object", bucket, key, isHosted };
}

function pathStyleAddress(path: string): Address {
  const slash = path.indexOf("/", 1);
  return slash < 0 ? address(path.slice(1), "", false) : address(path.slice(1, slash), path.slice(slash + 1), false);
}

/** The longest domain wins, so `s3.example.com` is not a bucket of `example.com` when both are domains. */
function hostedDestination(host: string, path: string, suffixes: readonly HostSuffix[]): Destination | undefined {
  const dottedName = `.${host.toLowerCase().replace(/\.?(:\d*)?$/, "")}`;
  const suffix = suffixes.find(({ text }) => dottedName.endsWith(text));
  if (!suffix) return undefined;
  const name = dottedName.slice(1, -suffix.text.length);
  if (suffix.isWebsite) return { target: "website", name };
  // A Kubernetes service named after MinIO is the endpoint itself.
  return name === "" || name === RESERVED_BUCKET ? undefined : address(name, path.slice(1), true);
}
