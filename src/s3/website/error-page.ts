import { STATUS_CODES } from "node:http";
import type { Reply } from "../../http/reply.ts";
import { type ErrorOrigin, errorReply } from "../error-reply.ts";
import type { S3Error } from "../errors.ts";
import { each, field, group } from "../xml/output.ts";

/** An error as a browser shows it. */
export function errorPage(error: S3Error, origin: ErrorOrigin): Reply {
  const { status, headers } = errorReply(error, origin);
  const title = `${status} ${STATUS_CODES[status] ?? ""}`;
  const facts = Object.entries({ Code: error.code, Message: error.message, ...origin });
  const list = each(facts, ([name, value]) => field("li", `${name}: ${value}`));
  headers["Content-Type"] = "text/html; charset=utf-8";
  if (status === 405) headers.Allow = "GET, HEAD, OPTIONS";
  const page = group(
    "html",
    group("head", field("title", title)),
    group("body", field("h1", title), group("ul", list)),
  );
  return { status, headers, body: `<!doctype html>\n${page}\n` };
}
