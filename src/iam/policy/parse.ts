/** Checks a policy and compiles it. A mistake is a `PolicyError` that gives the place and the cause. */
import { decodeText, TextError } from "../../common/text-file.ts";
import { compileConditions, hasConditionOn } from "./conditions.ts";
import { compilePattern, type Matcher, noFacts } from "./patterns.ts";
import { Policy, type Principal, type Statement } from "./policy.ts";
import { limitsCallers } from "./public.ts";
import { PolicyError, quote, Source } from "./source.ts";
import { ACTIONS, IS_OWNER, OTHER_SERVICES } from "./vocabulary.ts";

const MAX_POLICY_BYTES = 20 * 1024;
/** Room for the largest policy saved as UTF-16 with CRLF. */
export const MAX_POLICY_FILE_BYTES = 4 * MAX_POLICY_BYTES;

const VERSIONS = ["2012-10-17", "2008-10-17", ""];
const S3_ARN = "arn:aws:s3:::";
const OTHER_ARN = /^arn:(minio:kms|aws:kms|aws:iam|aws:s3tables):/;
const IAM_ARN = /^arn:aws:iam::[^:]*:(?:(root)|user\/(.+))$/s;
const ELEMENTS = ["Principal", "Action", "Resource"] as const;
const FIELDS = ["Sid", "Effect", "Condition", ...ELEMENTS, ...ELEMENTS.map((name) => `Not${name}` as const)] as const;

type Fields = Partial<Record<(typeof FIELDS)[number], Source>>;

/** An element such as `Action`, or its `Not` form. */
interface Element {
  source: Source;
  isNegated: boolean;
}

/** The text of a policy file, however it was saved. */
export function decodePolicy(bytes: Uint8Array): string {
  try {
    return decodeText(bytes);
  } catch (error) {
    throw error instanceof TextError ? new PolicyError(`The policy ${error.message}.`) : error;
  }
}

/** With a bucket, it is that bucket's policy, and names principals. Without, it is for whoever holds it. */
export function parsePolicy(text: string, bucket?: string): Policy {
  if (Buffer.byteLength(text) > MAX_POLICY_BYTES) {
    throw new PolicyError(`The policy is larger than ${MAX_POLICY_BYTES} bytes.`);
  }
  const document = Source.parse(text);
  const { Version, Id, Statement } = document.fields(["Version", "Id", "Statement"]);
  Id?.text();
  if (Version && !VERSIONS.includes(Version.text())) throw Version.mistake('expected "2012-10-17"');
  if (!Statement && bucket !== undefined) throw document.mistake("it has no Statement");
  return new Policy(text, Statement?.items().map((statement) => parseStatement(statement, bucket)) ?? []);
}

function elementOf(fields: Fields, name: (typeof ELEMENTS)[number]): Element | undefined {
  const [plain, negated] = [fields[name], fields[`Not${name}`]];
  if (plain && negated) throw negated.mistake(`a statement cannot have both ${name} and Not${name}`);
  const source = plain ?? negated;
  return source && { source, isNegated: !plain };
}

function parseStatement(source: Source, bucket: string | undefined): Statement {
  const fields = source.fields(FIELDS);
  const [principal, action, resource] = ELEMENTS.map((name) => elementOf(fields, name));
  fields.Sid?.text();
  if (!fields.Effect) throw source.mistake("it has no Effect");
  const isDeny = fields.Effect.text() === "Deny";
  if (!isDeny && fields.Effect.text() !== "Allow") throw fields.Effect.mistake('expected "Allow" or "Deny"');
  if (!action) throw source.mistake("it has no Action");
  if (principal && bucket === undefined) throw principal.source.mistake("only a bucket policy names principals");
  if (!principal && bucket !== undefined) throw source.mistake("it has no Principal");

  const actions = action.source.items().map((item) => parseAction(item, bucket));
  const isListed = (name: string): boolean => actions.some(({ matches }) => matches(name, noFacts));
  const isNamedAdmin = (name: string): boolean =>
    !action.isNegated && actions.some(({ text, matches }) => text.startsWith("admin:") && matches(name, noFacts));
  if (!resource && (action.isNegated || actions.some(({ text }) => /^(s3:|\*)/.test(text)))) {
    throw source.mistake("it has no Resource");
  }
  const resources = resource?.source.items().map((item) => parseResource(item, bucket)) ?? [];
  const coversPrincipal = principal ? parsePrincipal(principal, isDeny) : (): boolean => true;

  return {
    isDeny,
    // A policy written with S3 in mind, such as NotAction on one bucket, must not hand out the admin API.
    coversAction: (name) =>
      !isDeny && name.startsWith("admin:") ? isNamedAdmin(name) : isListed(name) !== action.isNegated,
    coversPrincipal,
    coversResource: (question) =>
      !resource ||
      (question.action.startsWith("admin:") && isNamedAdmin(question.action.toLowerCase())) ||
      resources.some((matches) => matches(question.resource, question.facts)) !== resource.isNegated,
    conditions: fields.Condition ? compileConditions(fields.Condition) : [],
    isPublic: !isDeny && coversPrincipal({}) && !limitsCallers(fields.Condition),
    asksForOwner: hasConditionOn(IS_OWNER, fields.Condition),
  };
}

function parseAction(source: Source, bucket: string | undefined): { text: string; matches: Matcher } {
  const text = source.text().toLowerCase();
  const matches = compilePattern(text, source, { wildcards: true });
  if (bucket !== undefined && text !== "*" && !text.startsWith("s3:")) {
    throw source.mistake("a bucket policy takes only s3: actions");
  }
  const isKnown = /^(\*$|s3:|admin:)/.test(text) && ACTIONS.some((known) => matches(known, noFacts));
  if (isKnown || OTHER_SERVICES.test(text)) return { text, matches };
  throw source.mistake(`${quote(source.text())} is not an action`);
}

function parseResource(source: Source, bucket: string | undefined): Matcher {
  const text = source.text();
  if (bucket === undefined && OTHER_ARN.test(text)) return (): boolean => false;
  // MinIO stores and exports "*" as "**".
  const pattern = text === "*" || text === "**" ? "*" : text.startsWith(S3_ARN) ? text.slice(S3_ARN.length) : "";
  const [bucketPattern = ""] = pattern.split("/");
  if (bucketPattern === "") throw source.mistake(`expected ${S3_ARN}BUCKET or ${S3_ARN}BUCKET/KEY`);
  if (bucket !== undefined && !compilePattern(bucketPattern, source, { wildcards: true })(bucket, noFacts)) {
    throw source.mistake(`${quote(text)} is not in the bucket ${bucket}`);
  }
  return compilePattern(pattern, source, { wildcards: true });
}

function parsePrincipal({ source, isNegated }: Element, isDeny: boolean): Statement["coversPrincipal"] {
  const kinds = source.isObject ? source.fields(["AWS", "CanonicalUser", "Federated", "Service"]) : { AWS: source };
  if (Object.keys(kinds).length === 0) throw source.mistake("it names nobody");
  for (const kind of Object.values(kinds)) for (const item of kind.items()) item.text();
  const named = kinds.AWS?.items().map((item) => parseUser(item, isDeny && !isNegated)) ?? [];
  const tenants = kinds.CanonicalUser?.items().map((item) => item.text()) ?? [];
  return (principal) =>
    (named.some((is) => is(principal)) || tenants.some((id) => id === principal.tenant)) !== isNegated;
}

/** As on AWS, denying the account denies everybody in it, but allowing it hands nothing to its users. */
function parseUser(source: Source, isDenied: boolean): (principal: Principal) => boolean {
  const text = source.text();
  if (text === "*") return (): boolean => true;
  if (text === "" || /[*?]/.test(text)) throw source.mistake('expected "*", or the whole name or ARN of a user');
  const [, account, user = text] = IAM_ARN.exec(text) ?? [];
  if (account) return ({ type }) => (isDenied ? type !== undefined : type === "root");
  return ({ name }) => name === user;
}
