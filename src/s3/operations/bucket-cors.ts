import { isSendableHeader } from "../../http/headers.ts";
import type { Reply } from "../../http/reply.ts";
import { BUCKET_CORS, CORS_METHODS, type CorsRule } from "../cors.ts";
import { S3Error } from "../errors.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { readXml } from "../xml/body.ts";
import { malformedXml, type XmlElement } from "../xml/input.ts";
import { each, field, group, root, xmlReply } from "../xml/output.ts";

const ROOT = "CORSConfiguration";
const MAX_RULES = 100;
const MAX_ID_LENGTH = 255;
const MAX_STORED_BYTES = 64 * 1024;

export async function putBucketCors(request: S3Request, context: S3Context): Promise<Reply> {
  const elements = (await readXml(request, context, ROOT)).only("CORSRule").all("CORSRule");
  if (elements.length === 0 || elements.length > MAX_RULES) throw malformedXml(`it needs 1 to ${MAX_RULES} CORSRule`);
  const rules = elements.map(parseRule);
  if (Buffer.byteLength(JSON.stringify(rules)) > MAX_STORED_BYTES) {
    throw new S3Error("MaxMessageLengthExceeded", `The CORS rules may take at most ${MAX_STORED_BYTES} bytes.`);
  }

  await context.store.updateBucket(request.bucket, () => BUCKET_CORS.to(rules));

  return { status: 200, headers: {} };
}

function parseRule(element: XmlElement): CorsRule {
  element.only("ID", "AllowedOrigin", "AllowedMethod", "AllowedHeader", "ExposeHeader", "MaxAgeSeconds");
  const list = (name: string, isValid: (text: string) => boolean, expected: string): string[] => {
    const texts = element.all(name).map(({ text }) => text.trim());
    const invalid = texts.find((text) => !isValid(text));
    if (invalid !== undefined) throw new S3Error("InvalidRequest", `${name} "${invalid}" must be ${expected}.`);
    return texts;
  };
  const isPattern = (text: string): boolean => text !== "" && text.indexOf("*") === text.lastIndexOf("*");
  const isName = (text: string): boolean => isSendableHeader(text, "") && !text.includes("*");
  const rule: CorsRule = {
    id: element.value("ID"),
    origins: list("AllowedOrigin", isPattern, "an origin with at most one wildcard"),
    methods: list("AllowedMethod", (text) => CORS_METHODS.includes(text), `one of ${CORS_METHODS.join(", ")}`),
    headers: list("AllowedHeader", isPattern, "a header's name with at most one wildcard"),
    exposedHeaders: list("ExposeHeader", isName, "a header's name without a wildcard"),
    maxAgeSeconds: element.integer("MaxAgeSeconds"),
  };
  if (rule.origins.length === 0) throw malformedXml("CORSRule has no AllowedOrigin");
  if (rule.methods.length === 0) throw malformedXml("CORSRule has no AllowedMethod");
  if ((rule.id?.length ?? 0) > MAX_ID_LENGTH) throw malformedXml(`ID has more than ${MAX_ID_LENGTH} characters`);
  if ((rule.maxAgeSeconds ?? 0) < 0) throw malformedXml("MaxAgeSeconds is negative");
  return rule;
}

export async function getBucketCors({ bucket }: S3Request, { store }: S3Context): Promise<Reply> {
  const rules = BUCKET_CORS.of((await store.headBucket(bucket)).settings);
  if (!rules) {
    throw new S3Error("NoSuchCORSConfiguration", "The CORS configuration does not exist", { BucketName: bucket });
  }

  return xmlReply(root(ROOT, each(rules, ruleXml)));
}

function ruleXml(rule: CorsRule): string {
  const fields = (name: string, texts: readonly string[]): string => each(texts, (text) => field(name, text));
  return group(
    "CORSRule",
    field("ID", rule.id),
    fields("AllowedOrigin", rule.origins),
    fields("AllowedMethod", rule.methods),
    fields("AllowedHeader", rule.headers),
    fields("ExposeHeader", rule.exposedHeaders),
    field("MaxAgeSeconds", rule.maxAgeSeconds),
  );
}

export async function deleteBucketCors({ bucket }: S3Request, { store }: S3Context): Promise<Reply> {
  await store.updateBucket(bucket, () => BUCKET_CORS.to(undefined));

  return { status: 204, headers: {} };
}
