/** Serves the page's files, which are built at the first visit. */
import { hash } from "node:crypto";
import type { Reply } from "../http/reply.ts";
import type { RequestHeaders } from "../iam/signed-request.ts";
import { bundlePage } from "./bundle.ts";
import { PAGE_HEADERS } from "./replies.ts";

const TYPES: ReadonlyMap<string, string> = new Map([
  ["index.html", "text/html"],
  ["main.js", "text/javascript"],
  ["main.css", "text/css"],
  ["icon.svg", "image/svg+xml"],
]);

interface PageFile {
  plain: Buffer;
  gzipped: Uint8Array;
  etag: string;
}

async function loadFiles(): Promise<Map<string, PageFile>> {
  const prepare = (text: string): PageFile => ({
    plain: Buffer.from(text),
    gzipped: Bun.gzipSync(text),
    etag: `W/"${hash("sha1", text)}"`,
  });
  return new Map(Object.entries(await bundlePage()).map(([name, text]) => [name, prepare(text)]));
}

export class Page {
  #files: Promise<Map<string, PageFile>> | undefined;

  /** Undefined if the page has no such file. */
  async reply(name: string, asked: RequestHeaders): Promise<Reply | undefined> {
    const type = TYPES.get(name);
    if (!type) return undefined;
    this.#files ??= loadFiles().catch((error: unknown) => {
      this.#files = undefined;
      throw error;
    });
    const file = (await this.#files).get(name);
    if (!file) return undefined;
    const caching = { ETag: file.etag, "Cache-Control": "no-cache", Vary: "Accept-Encoding" };
    const headers = { ...PAGE_HEADERS, ...caching, "Content-Type": `${type}; charset=utf-8` };
    if (asked.get("if-none-match") === file.etag) return { status: 304, headers };
    if (!asked.get("accept-encoding")?.includes("gzip")) return { status: 200, headers, body: file.plain };
    return { status: 200, headers: { ...headers, "Content-Encoding": "gzip" }, body: file.gzipped };
  }
}
