/**
 * A request to a website's host. Promises:
 * - Every object is read as an anonymous GetObject would read it. A signature or a query changes nothing.
 * - Every key is the site's prefix followed by text. Keys are never paths, so `..` leads nowhere.
 */
import type { Clock } from "../../common/clock.ts";
import type { Reply } from "../../http/reply.ts";
import type { Caller } from "../../iam/signed-request.ts";
import { admit } from "../access/admission.ts";
import { corsRulesOf, preflight } from "../cors.ts";
import { isS3Error, S3Error, statusOf } from "../errors.ts";
import type { Exchange } from "../exchange.ts";
import { checkKey, decodePath } from "../names.ts";
import { REDIRECT_LOCATION } from "../objects/attributes.ts";
import type { S3Context } from "../operation.ts";
import { getObject, headObject } from "../operations/get-object.ts";
import { standInFor } from "../stand-in.ts";
import { BUCKET_WEBSITE, noWebsite, type Pages } from "./configuration.ts";
import { findRule, followRule, redirectTo } from "./redirects.ts";
import { findSite, type Site } from "./site.ts";

type WebsiteContext = S3Context & { clock: Clock; corsOrigins?: readonly string[] };

const FOLDER_ERROR_KEY = "404.html";
const READ_HEADERS = ["range", "if-range", "if-match", "if-none-match", "if-modified-since", "if-unmodified-since"];
/** They would let a cache take an error document for the page that was asked for. */
const PAGE_HEADERS = ["ETag", "Last-Modified", "Accept-Ranges", "Cache-Control", "Expires", REDIRECT_LOCATION];

export async function visitWebsite(exchange: Exchange, name: string, context: WebsiteContext): Promise<Reply> {
  const { method } = exchange;
  const site = await findSite(name, context);
  const { name: bucket, settings } = site.bucketInfo;
  exchange.bucket = bucket;
  const website = BUCKET_WEBSITE.of(settings);
  if (!website) throw noWebsite(bucket);
  exchange.observedBucket = bucket;
  exchange.corsRules = corsRulesOf(site.bucketInfo, context.corsOrigins);
  if (method === "OPTIONS") return preflight(exchange.corsRules, exchange.headers);
  if (method !== "GET" && method !== "HEAD") throw new S3Error("MethodNotAllowed", "A website can only be read.");

  const path = decodePath(exchange.path.slice(1));
  if ("redirectAll" in website) return followRule({ redirect: website.redirectAll }, path, exchange);
  return new Visit(exchange, site, website, context).answer(path);
}

/** Whether the object is missing or closed to the public, rather than unreadable for now. */
function isUnavailable(error: unknown): boolean {
  return isS3Error(error) && statusOf(error) < 500;
}

function redirectOf(object: Reply | undefined): Reply | undefined {
  const location = String(object?.headers[REDIRECT_LOCATION] ?? "");
  return /^(\/|https?:\/\/)/i.test(location) ? redirectTo(location) : undefined;
}

class Visit {
  constructor(
    private readonly exchange: Exchange,
    private readonly site: Site,
    private readonly pages: Pages,
    private readonly context: WebsiteContext,
  ) {}

  async answer(path: string): Promise<Reply> {
    const { exchange, pages } = this;
    const rule = findRule(pages.rules, path);
    if (rule) return followRule(rule, path, exchange);

    const page = path === "" || path.endsWith("/") ? path + pages.indexSuffix : path;
    exchange.key = this.site.prefix + page;
    try {
      const reply = await this.read(page, exchange.method, READ_HEADERS);
      // An object's redirect comes before its ranges and conditions, whose replies do not show it.
      return redirectOf(reply.status === 304 ? await this.find(page, "HEAD") : reply) ?? reply;
    } catch (error) {
      if (!isS3Error(error)) throw error;
      const exists = error.code === "InvalidRange" || error.code === "PreconditionFailed";
      return (exists && redirectOf(await this.find(page, "HEAD"))) || this.recover(error, path, page === path);
    }
  }

  private async recover(error: S3Error, path: string, mayBeFolder: boolean): Promise<Reply> {
    const { exchange, pages } = this;
    const status = statusOf(error);
    const isMissing = status === 403 || status === 404;
    if (isMissing && mayBeFolder && (await this.find(`${path}/${pages.indexSuffix}`, "HEAD"))) {
      return followRule({ redirect: { status: 302 } }, `${path}/`, exchange);
    }
    const rule = findRule(pages.rules, path, status);
    if (rule) return followRule(rule, path, exchange);

    const document = isMissing && (await this.findErrorDocument());
    if (!document) throw error;
    exchange.errorCode = error.code;
    for (const name of PAGE_HEADERS) delete document.headers[name];
    return { ...document, status };
  }

  private async findErrorDocument(): Promise<Reply | undefined> {
    const { errorKey } = this.pages;
    const { method } = this.exchange;
    const own = this.site.prefix === "" ? undefined : await this.find(FOLDER_ERROR_KEY, method);
    return own ?? (errorKey === undefined ? undefined : this.find(errorKey, method));
  }

  private async find(page: string, method: string): Promise<Reply | undefined> {
    try {
      return await this.read(page, method, []);
    } catch (error) {
      if (isUnavailable(error)) return undefined;
      throw error;
    }
  }

  private async read(page: string, method: string, keptHeaders: readonly string[]): Promise<Reply> {
    const { exchange, context } = this;
    const { bucketInfo, prefix } = this.site;
    const request = standInFor(exchange, keptHeaders);
    const { headers, query } = request;
    const caller: Caller = { request, time: context.clock.now(), payload: { framing: "plain" } };
    const subject = { bucket: bucketInfo.name, bucketInfo, key: checkKey(prefix + page), version: undefined };
    const access = await admit(caller, { action: "s3:GetObject" }, subject, headers, context);
    const operation = method === "HEAD" ? headObject : getObject;
    return operation({ ...subject, query, headers, caller, access, connection: exchange }, context);
  }
}
