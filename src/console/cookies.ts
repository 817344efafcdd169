import { hash } from "node:crypto";
import type { Exchange } from "../s3/exchange.ts";

/**
 * It has no `Path`, so the browser keeps it to the folder `api/` under whatever path a proxy serves the console at.
 * Browsers do not tell ports apart, so its name holds the deployment.
 */
export class Cookie {
  readonly #name: string;

  constructor(purpose: string, deployment: string) {
    this.#name = `bunker-${purpose}-${hash("sha256", deployment).slice(0, 8)}`;
  }

  /** Undefined if there are two: another page of the same site has then added one of its own. */
  read({ request }: Exchange): string | undefined {
    const pairs = (request.headers.cookie ?? "").split(/;\s*/).filter((pair) => pair.startsWith(`${this.#name}=`));
    return pairs.length === 1 ? pairs[0]?.slice(this.#name.length + 1) : undefined;
  }

  set(exchange: Exchange, value: string, lifetimeMs: number): { "Set-Cookie": string } {
    // The page's own origin tells of TLS even behind a proxy that is not trusted.
    const isSecure = exchange.isSecure || exchange.headers.get("origin")?.startsWith("https:");
    const terms = `Max-Age=${Math.ceil(lifetimeMs / 1000)}; HttpOnly; SameSite=Strict${isSecure ? "; Secure" : ""}`;
    return { "Set-Cookie": `${this.#name}=${value}; ${terms}` };
  }

  clear(exchange: Exchange): { "Set-Cookie": string } {
    return this.set(exchange, "", 0);
  }
}
