/** How a browser that has reached one of the node's two ports reaches the other. */
import { bracketed } from "../common/urls.ts";
import type { Reply } from "../http/reply.ts";
import type { Exchange } from "../s3/exchange.ts";
import type { ConsoleSettings } from "./context.ts";

export interface Port {
  host: string;
  port: number;
  secure: boolean;
}

/** By the name that the browser used, unless the other port listens on an interface of its own. */
export function originOf(other: Port, ownHost: string, { headers }: Exchange): string | undefined {
  const isApart = other.host !== ownHost && !["", "0.0.0.0", "::"].includes(other.host);
  const bound = bracketed(other.host);
  const name = isApart ? bound : URL.parse(headers.get("origin") ?? `http://${headers.get("host") ?? ""}`)?.hostname;
  return name && URL.parse(`${other.secure ? "https" : "http"}://${name}:${other.port}`)?.origin;
}

/** S3 clients sign their requests and do not ask for pages, even those that run in a browser. */
function isBrowserVisit({ method, query, headers }: Exchange): boolean {
  const wantsPage = headers.get("accept")?.includes("text/html") && headers.get("user-agent")?.startsWith("Mozilla/");
  return method === "GET" && query.size === 0 && !headers.has("authorization") && Boolean(wantsPage);
}

/** For a request to the root of the S3 port. */
export function redirectBrowser(
  exchange: Exchange,
  settings: ConsoleSettings,
  consolePort: Port,
  s3Host: string,
): Reply | undefined {
  if (!settings.redirects || !isBrowserVisit(exchange)) return undefined;
  const location = settings.publicUrl ?? originOf(consolePort, s3Host, exchange);
  return location ? { status: 307, headers: { Location: location, "Cache-Control": "no-store" } } : undefined;
}
