/** The Security Token Service: a form posted to `/`, answered in the XML of AWS's query protocol. */
import { hash } from "node:crypto";
import type { Codec } from "../codec/codec.ts";
import { decodeText, TextError } from "../common/text-file.ts";
import type { Reply } from "../http/reply.ts";
import type { Authenticator } from "../iam/authenticator.ts";
import { PolicyError } from "../iam/policy/source.ts";
import type { Grant, SessionWishes, TokenService } from "../iam/sts.ts";
import { type BodyLimit, parseBody } from "./body.ts";
import { S3Error, statusOf } from "./errors.ts";
import type { Exchange } from "./exchange.ts";
import { readWhole } from "./xml/body.ts";
import { field, group, timeField, xmlReply } from "./xml/output.ts";

const NAMESPACE = "https://sts.amazonaws.com/doc/2011-06-15/";
const FORM_LIMIT: BodyLimit = { maxBytes: 128 * 1024, code: "MaxMessageLengthExceeded" };
const SECRET_PARAMETERS = ["LDAPPassword", "WebIdentityToken", "WebIdentityAccessToken"];
/** Ignoring one of these would give a session more than its client meant it to have. */
const UNSUPPORTED_PARAMETER = /^(PolicyArns|Tags|TransitiveTagKeys)\./;

export interface StsContext {
  tokens: TokenService;
  authenticate: Authenticator;
  codec: Codec;
}

function required(form: URLSearchParams, name: string): string {
  const value = form.get(name);
  if (value) return value;
  throw new S3Error("InvalidParameterValue", `The parameter ${name} is missing.`);
}

function readWishes(form: URLSearchParams): SessionWishes {
  const unsupported = [...form.keys()].find((name) => UNSUPPORTED_PARAMETER.test(name));
  if (unsupported) throw new S3Error("NotImplemented", `Bunker does not implement ${unsupported.split(".")[0]}.`);
  const [duration, policy] = [form.get("DurationSeconds"), form.get("Policy")];
  try {
    return {
      durationSeconds: duration ? Number(duration) : undefined,
      policy: policy ? decodeText(Buffer.from(policy)) : undefined,
      revokeType: form.get("TokenRevokeType") || undefined,
    };
  } catch (error) {
    throw error instanceof TextError ? new PolicyError(`The policy ${error.message}.`) : error;
  }
}

function grantXml({ credentials, owner }: Grant): string {
  const { accessKey, secretKey, sessionToken, expiresAt } = credentials;
  const name = owner.type === "root" ? "root" : `user/${owner.name}`;
  const keys =
    field("AccessKeyId", accessKey) + field("SecretAccessKey", secretKey) + field("SessionToken", sessionToken);
  return (
    group("Credentials", keys, timeField("Expiration", expiresAt)) +
    group("AssumedRoleUser", field("Arn", `arn:aws:iam:::${name}`), field("AssumedRoleId", accessKey)) +
    field("SubjectFromWebIdentityToken", owner.type === "openid" ? owner.claims.sub?.[0] : undefined)
  );
}

/** The parameters in the URL. MinIO's clients may put secrets there, which are taken out before a log can see them. */
export function takeParameters({ query }: Exchange): URLSearchParams {
  const form = new URLSearchParams(query);
  for (const name of SECRET_PARAMETERS) query.delete(name);
  return form;
}

/** The fields of the body are added to `form`. */
export async function answerSts(
  exchange: Exchange,
  form: URLSearchParams,
  { tokens, authenticate, codec }: StsContext,
): Promise<Reply> {
  const wire = { headers: exchange.headers, connection: exchange, caller: { payload: { framing: "plain" } } } as const;
  const body = await readWhole(parseBody(wire, FORM_LIMIT), codec);
  for (const [name, value] of new URLSearchParams(Buffer.from(body).toString())) form.set(name, value);

  const operations: Readonly<Record<string, (wishes: SessionWishes) => Promise<Grant>>> = {
    AssumeRole: async (wishes) => tokens.assumeRole(await authenticate(exchange, "", hash("sha256", body)), wishes),
    AssumeRoleWithWebIdentity(wishes) {
      const [accessToken, roleArn] = [
        form.get("WebIdentityAccessToken") ?? undefined,
        form.get("RoleArn") ?? undefined,
      ];
      const token = required(form, "WebIdentityToken").trim();
      return tokens.assumeRoleWithWebIdentity({ token, accessToken, roleArn }, wishes);
    },
    AssumeRoleWithLDAPIdentity: (wishes) =>
      tokens.assumeRoleWithLdapIdentity(required(form, "LDAPUsername"), required(form, "LDAPPassword"), wishes),
  };
  const [action, operation] = Object.entries(operations).find(([name]) => name === form.get("Action")) ?? [];
  if (!action || !operation)
    throw new S3Error("InvalidAction", `Action must be ${Object.keys(operations).join(" or ")}.`);
  exchange.api = action;

  const result = group(`${action}Result`, grantXml(await operation(readWishes(form))));
  const metadata = group("ResponseMetadata", field("RequestId", exchange.requestId));
  const xml = `<${action}Response xmlns="${NAMESPACE}">${result}${metadata}</${action}Response>`;
  return xmlReply(xml, { "Cache-Control": "no-store" });
}

export function stsErrorReply(error: S3Error, requestId: string): Reply {
  const status = statusOf(error);
  const code = error.code === "MalformedPolicy" ? "MalformedPolicyDocument" : error.code;
  const cause = group(
    "Error",
    field("Type", status < 500 ? "Sender" : "Receiver"),
    field("Code", code),
    field("Message", error.message),
  );
  return {
    ...xmlReply(`<ErrorResponse xmlns="${NAMESPACE}">${cause}${field("RequestId", requestId)}</ErrorResponse>`),
    status,
  };
}
