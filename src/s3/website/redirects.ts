/** A visitor's path only ever becomes the path of a redirect. Another host must be named by the site's owner. */
import type { Reply } from "../../http/reply.ts";
import { uriEncodePath } from "../../iam/uri-encode.ts";
import type { Exchange } from "../exchange.ts";
import type { RoutingRule } from "./configuration.ts";

export function redirectTo(location: string, status = 301): Reply {
  return { status, headers: { Location: location } };
}

/** The first that fits. Without `errorStatus`, of those that apply before the object is looked for. */
export function findRule(rules: readonly RoutingRule[], path: string, errorStatus?: number): RoutingRule | undefined {
  return rules.find((rule) => rule.errorStatus === errorStatus && path.startsWith(rule.keyPrefix ?? ""));
}

/** `path` is decoded, and has lost its first slash. The query is kept. */
export function followRule({ keyPrefix = "", redirect }: RoutingRule, path: string, exchange: Exchange): Reply {
  const { protocol, hostName, replaceKeyWith, replaceKeyPrefixWith, status } = redirect;
  let target = uriEncodePath(path);
  if (replaceKeyWith !== undefined) target = encodeReplacement(replaceKeyWith);
  else if (replaceKeyPrefixWith !== undefined) {
    target = encodeReplacement(replaceKeyPrefixWith) + uriEncodePath(path.slice(keyPrefix.length));
  }
  if (exchange.query.size > 0 && !/[?#]/.test(target)) target += `?${exchange.query}`;

  // A browser would take what follows `//` for a host.
  if (!protocol && !hostName) return redirectTo(`/${target.replace(/^\//, "%2F")}`, status);
  const scheme = protocol ?? (exchange.isSecure ? "https" : "http");
  return redirectTo(`${scheme}://${hostName ?? exchange.headers.get("host")}/${target}`, status);
}

/** Owners write these as parts of a URL, such as `#!/` or `search?q=`, so its punctuation stays. */
function encodeReplacement(text: string): string {
  return encodeURI(text.replace(/^\//, "")).replace(/%25([\da-f]{2})/gi, "%$1");
}
