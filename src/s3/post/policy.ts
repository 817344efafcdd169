/** The terms on which a form was signed. Every field must be named by a condition, so nobody can add to the form. */
import type { FormFields } from "../../iam/form-signature.ts";
import { S3Error } from "../errors.ts";

interface Condition {
  operator: "eq" | "starts-with";
  /** In lower case, without the `$`. */
  name: string;
  value: string;
}

export interface SizeRange {
  minBytes: number;
  maxBytes: number;
}

export interface PostPolicy extends SizeRange {
  expiresAt: number;
  conditions: Condition[];
}

const NEEDS_NO_CONDITION = /^(policy|signature|x-amz-signature|awsaccesskeyid|x-ignore-.*)$/;
const UTC_TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|\+00:00)$/;

export function parsePostPolicy(base64: string): PostPolicy {
  const { expiration, conditions, ...others } = parseDocument(base64);
  const [other] = Object.keys(others);
  if (other !== undefined) throw invalidPolicy(`it cannot hold "${other}"`);
  const expiresAt = typeof expiration === "string" && UTC_TIME.test(expiration) ? Date.parse(expiration) : Number.NaN;
  if (Number.isNaN(expiresAt)) throw invalidPolicy('"expiration" must look like 2030-01-31T12:00:00Z');
  if (!Array.isArray(conditions)) throw invalidPolicy('"conditions" must be a list');

  const policy: PostPolicy = { expiresAt, conditions: [], minBytes: 0, maxBytes: Number.POSITIVE_INFINITY };
  for (const condition of conditions) {
    for (const terms of asLists(condition)) addCondition(policy, terms);
  }
  return policy;
}

/** AWS's own examples have trailing commas, and it knows two escapes that JSON does not. */
function parseDocument(base64: string): Record<string, unknown> {
  const text = new TextDecoder().decode(Buffer.from(base64, "base64"));
  const json = text.replace(/\\./g, (escaped) => ({ "\\$": "$", "\\v": "\\u000b" })[escaped] ?? escaped);
  let document: unknown;
  try {
    document = Bun.JSONC.parse(json);
  } catch {
    throw invalidPolicy("it is not JSON in base64");
  }
  if (!isRecord(document)) throw invalidPolicy("it is not a JSON object");
  return document;
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** `{"acl": "private"}` is short for `["eq", "$acl", "private"]`. */
function asLists(condition: unknown): unknown[][] {
  if (Array.isArray(condition)) return [condition];
  const entries = isRecord(condition) ? Object.entries(condition) : [];
  if (entries.length === 0) throw invalidPolicy("a condition must be a list, or an object that names a field");
  return entries.map(([name, value]) => ["eq", `$${name}`, value]);
}

function addCondition(policy: PostPolicy, terms: unknown[]): void {
  if (terms.length !== 3 || terms.some((term) => typeof term === "object")) {
    throw invalidPolicy("a condition must be an operator and two plain values");
  }
  const [written = "", first = "", second = ""] = terms.map(String);
  const operator = written.toLowerCase();
  if (operator === "content-length-range") {
    if (!/^\d+$/.test(first) || !/^\d+$/.test(second) || Number(first) > Number(second)) {
      throw invalidPolicy("content-length-range takes the least and the most bytes, as whole numbers");
    }
    policy.minBytes = Math.max(policy.minBytes, Number(first));
    policy.maxBytes = Math.min(policy.maxBytes, Number(second));
  } else if (operator === "eq" || operator === "starts-with") {
    if (!first.startsWith("$")) throw invalidPolicy(`the field "${first}" must be written with a $ before it`);
    policy.conditions.push({ operator, name: first.slice(1).toLowerCase(), value: second });
  } else throw invalidPolicy(`"${written}" is not eq, starts-with or content-length-range`);
}

/** All but the file's size, which is known only later. A field that is absent counts as empty. */
export function checkPostPolicy({ expiresAt, conditions }: PostPolicy, fields: FormFields, now: number): void {
  if (now > expiresAt) throw refusal("Policy expired.");
  const failed = conditions.find((condition) => !holds(condition, fields.get(condition.name) ?? ""));
  if (failed) throw refusal(`Policy Condition failed: ["${failed.operator}", "$${failed.name}", "${failed.value}"]`);
  const named = new Set(conditions.map(({ name }) => name));
  const extra = [...fields.keys()].filter((name) => !named.has(name) && !NEEDS_NO_CONDITION.test(name));
  if (extra.length > 0) throw refusal(`Extra input fields: ${extra.join(", ")}`);
}

function holds({ operator, name, value }: Condition, sent: string): boolean {
  if (operator === "eq") return sent === value;
  // A browser takes `image/png, text/html` for a page.
  const items = name === "content-type" ? sent.split(",").map((type) => type.trim()) : [sent];
  return items.every((item) => item.startsWith(value));
}

function invalidPolicy(cause: string): S3Error {
  return new S3Error("InvalidPolicyDocument", `Invalid Policy: ${cause}.`);
}

function refusal(cause: string): S3Error {
  return new S3Error("AccessDenied", `Invalid according to Policy: ${cause}`);
}
