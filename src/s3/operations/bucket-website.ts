import type { Reply } from "../../http/reply.ts";
import { invalidArgument, S3Error } from "../errors.ts";
import { checkKey } from "../names.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { BUCKET_WEBSITE, noWebsite, type Redirect, type RoutingRule, type Website } from "../website/configuration.ts";
import { readXml } from "../xml/body.ts";
import { malformedXml, type XmlElement } from "../xml/input.ts";
import { each, field, group, root, xmlReply } from "../xml/output.ts";

const ROOT = "WebsiteConfiguration";
const REDIRECT_ALL = "RedirectAllRequestsTo";
const MAX_RULES = 50;
const REDIRECT_STATUSES = [301, 302, 303, 307, 308];
/** AWS lets a path follow the host, and sites depend on that. */
const HOST_NAME = /^([\w.-]+|\[[\da-f:.]+\])(:\d{1,5})?(\/[!-~]*)?$/i;

export async function putBucketWebsite(request: S3Request, context: S3Context): Promise<Reply> {
  const website = parseWebsite(await readXml(request, context, ROOT));

  await context.store.updateBucket(request.bucket, () => BUCKET_WEBSITE.to(website));

  return { status: 200, headers: {} };
}

function parseWebsite(element: XmlElement): Website {
  const all = element.only(REDIRECT_ALL, "IndexDocument", "ErrorDocument", "RoutingRules").optional(REDIRECT_ALL);
  if (all) {
    if (element.children.length > 1) throw invalidArgument(REDIRECT_ALL, "", `${REDIRECT_ALL} must stand alone.`);
    all.only("HostName", "Protocol").required("HostName");
    return { redirectAll: parseRedirect(all) };
  }
  const indexSuffix = keyIn(element.optional("IndexDocument")?.only("Suffix"), "Suffix") ?? "";
  if (indexSuffix === "" || indexSuffix.includes("/")) {
    throw invalidArgument("IndexDocument", indexSuffix, "IndexDocument needs a Suffix without a slash.");
  }
  const errorDocument = element.optional("ErrorDocument")?.only("Key");
  const errorKey = keyIn(errorDocument, "Key");
  if (errorDocument && !errorKey) throw invalidArgument("ErrorDocument", "", "ErrorDocument needs a Key.");
  const rules = element.optional("RoutingRules")?.only("RoutingRule").all("RoutingRule") ?? [];
  if (rules.length > MAX_RULES) throw invalidRule(`There may be at most ${MAX_RULES} routing rules.`);
  return { indexSuffix, errorKey, rules: rules.map(parseRule) };
}

function parseRule(element: XmlElement): RoutingRule {
  const condition = element.only("Condition", "Redirect").optional("Condition");
  const errorStatus = condition
    ?.only("KeyPrefixEquals", "HttpErrorCodeReturnedEquals")
    .integer("HttpErrorCodeReturnedEquals");
  if (errorStatus !== undefined && (errorStatus < 400 || errorStatus > 599)) {
    throw invalidRule("HttpErrorCodeReturnedEquals must be from 400 to 599.");
  }
  const redirect = element.required("Redirect");
  if (redirect.children.length === 0) throw malformedXml("Redirect is empty");
  return { keyPrefix: keyIn(condition, "KeyPrefixEquals"), errorStatus, redirect: parseRedirect(redirect) };
}

function parseRedirect(element: XmlElement): Redirect {
  element.only("Protocol", "HostName", "ReplaceKeyPrefixWith", "ReplaceKeyWith", "HttpRedirectCode");
  const hostName = element.value("HostName");
  if (hostName !== undefined && !HOST_NAME.test(checkKey(hostName))) {
    throw invalidRule(`HostName must be a host such as www.example.com, not "${hostName}".`);
  }
  const status = element.integer("HttpRedirectCode");
  if (status !== undefined && !REDIRECT_STATUSES.includes(status)) {
    throw invalidRule(`HttpRedirectCode must be one of ${REDIRECT_STATUSES.join(", ")}.`);
  }
  const replaceKeyPrefixWith = keyIn(element, "ReplaceKeyPrefixWith");
  const replaceKeyWith = keyIn(element, "ReplaceKeyWith");
  if (replaceKeyPrefixWith !== undefined && replaceKeyWith !== undefined) {
    throw invalidRule("A Redirect can have ReplaceKeyPrefixWith or ReplaceKeyWith, but not both.");
  }
  const protocol = element.choice("Protocol", ["http", "https"]);
  return { protocol, hostName, replaceKeyPrefixWith, replaceKeyWith, status };
}

function keyIn(parent: XmlElement | undefined, name: string): string | undefined {
  const key = parent?.value(name);
  return key && checkKey(key);
}

function invalidRule(message: string): S3Error {
  return new S3Error("InvalidRequest", message);
}

export async function getBucketWebsite({ bucket }: S3Request, { store }: S3Context): Promise<Reply> {
  const website = BUCKET_WEBSITE.of((await store.headBucket(bucket)).settings);
  if (!website) throw noWebsite(bucket);
  if ("redirectAll" in website) return xmlReply(root(ROOT, redirectXml(REDIRECT_ALL, website.redirectAll)));

  const { indexSuffix, errorKey, rules } = website;
  return xmlReply(
    root(
      ROOT,
      group("IndexDocument", field("Suffix", indexSuffix)),
      errorKey ? group("ErrorDocument", field("Key", errorKey)) : "",
      rules.length > 0 ? group("RoutingRules", each(rules, ruleXml)) : "",
    ),
  );
}

function ruleXml({ keyPrefix, errorStatus, redirect }: RoutingRule): string {
  const condition = field("KeyPrefixEquals", keyPrefix) + field("HttpErrorCodeReturnedEquals", errorStatus);
  return group("RoutingRule", condition && group("Condition", condition), redirectXml("Redirect", redirect));
}

function redirectXml(name: string, redirect: Redirect): string {
  return group(
    name,
    field("HostName", redirect.hostName),
    field("Protocol", redirect.protocol),
    field("ReplaceKeyPrefixWith", redirect.replaceKeyPrefixWith),
    field("ReplaceKeyWith", redirect.replaceKeyWith),
    field("HttpRedirectCode", redirect.status),
  );
}

export async function deleteBucketWebsite({ bucket }: S3Request, { store }: S3Context): Promise<Reply> {
  await store.updateBucket(bucket, () => BUCKET_WEBSITE.to(undefined));

  return { status: 204, headers: {} };
}
