/** An upload from a browser's form. Once its signature and policy have passed, it is a PutObject like any other. */
import type { Clock } from "../../common/clock.ts";
import { type Form, MAX_FORM_BYTES, readForm } from "../../http/form.ts";
import type { Reply } from "../../http/reply.ts";
import { authenticateForm, type FormFields, requiredField } from "../../iam/form-signature.ts";
import type { Keyring } from "../../iam/keyring.ts";
import { uriEncode, uriEncodePath } from "../../iam/uri-encode.ts";
import { admit } from "../access/admission.ts";
import { findBucket } from "../access/gate.ts";
import { S3Error } from "../errors.ts";
import type { Exchange } from "../exchange.ts";
import { MAX_PUT_BYTES } from "../limits.ts";
import { checkKey } from "../names.ts";
import { refuseUnsupportedHeaders } from "../objects/unsupported-headers.ts";
import type { Connection, S3Context } from "../operation.ts";
import { putObject } from "../operations/put-object.ts";
import { standInFor } from "../stand-in.ts";
import { field, group, xmlReply } from "../xml/output.ts";
import { collectFields, headersOfFields } from "./fields.ts";
import { checkPostPolicy, parsePostPolicy, type SizeRange } from "./policy.ts";

/** Reads as far as the file. This much is taken from anybody, since the signature is in it. */
export function receiveForm(exchange: Exchange): Promise<Form> {
  const contentType = exchange.headers.get("content-type") ?? "";
  if (!/^multipart\/form-data\b/i.test(contentType)) {
    throw new S3Error("PreconditionFailed", "A POST to a bucket must be of the type multipart/form-data.");
  }
  const size = Number(exchange.headers.get("content-length"));
  if (size > MAX_PUT_BYTES + MAX_FORM_BYTES) throw tooLarge(size, MAX_PUT_BYTES);
  return readForm(contentType, exchange.receive());
}

export async function postObject(
  exchange: Exchange,
  form: Form,
  context: S3Context & { keyring: Keyring; clock: Clock },
): Promise<Reply> {
  const { bucket } = exchange;
  const fields = collectFields(form, bucket);
  const key = checkKey(requiredField(fields, "key"));
  exchange.key = key;
  // The file's length is known only at its end.
  const request = standInFor(exchange, [], headersOfFields(fields).set("transfer-encoding", "chunked"));
  const { headers, query } = request;

  const caller = exchange.noteCaller(await authenticateForm(fields, request, context, context.clock.now()));
  const policy = caller.identity && parsePostPolicy(requiredField(fields, "policy"));
  refuseUnsupportedHeaders(fields, "PostObject", { key, query });
  if (policy) checkPostPolicy(policy, fields, caller.time);
  const subject = { bucket, bucketInfo: await findBucket(bucket, context), key, version: undefined };
  const access = await admit(caller, { action: "s3:PutObject" }, subject, headers, context);
  exchange.observedBucket = subject.bucketInfo && bucket;

  const connection: Connection = {
    location: `${exchange.location.replace(/\/$/, "")}/${uriEncodePath(key)}`,
    origin: exchange.origin,
    receive: () => (policy ? withinRange(form.file, policy) : form.file),
    throwIfClosed: () => exchange.throwIfClosed(),
  };
  const stored = await putObject(
    { ...subject, query, headers, caller, access, connection },
    context,
    "s3:ObjectCreated:Post",
  );

  return successReply(stored, fields, connection.location);
}

async function* withinRange(file: AsyncIterable<Buffer>, { minBytes, maxBytes }: SizeRange): AsyncGenerator<Buffer> {
  let size = 0;
  for await (const chunk of file) {
    size += chunk.length;
    if (size > maxBytes) throw tooLarge(size, maxBytes);
    yield chunk;
  }
  if (size >= minBytes) return;
  const details = { ProposedSize: size, MinSizeAllowed: minBytes };
  throw new S3Error("EntityTooSmall", "Your proposed upload is smaller than the minimum allowed size", details);
}

function tooLarge(size: number, maxBytes: number): S3Error {
  const details = { ProposedSize: size, MaxSizeAllowed: maxBytes };
  return new S3Error("EntityTooLarge", "Your proposed upload exceeds the maximum allowed size", details);
}

/** As on AWS, a redirect or a status that makes no sense is ignored. */
function successReply({ headers }: Reply, fields: FormFields, location: string): Reply {
  const [bucket = "", key = "", etag] = [fields.get("bucket"), fields.get("key"), String(headers.ETag)];
  const redirect = URL.parse(fields.get("success_action_redirect") || fields.get("redirect") || "");
  if (redirect && /^https?:$/.test(redirect.protocol)) {
    redirect.search += `${redirect.search && "&"}bucket=${bucket}&key=${uriEncode(key)}&etag=${uriEncode(etag)}`;
    return { status: 303, headers: { ...headers, Location: redirect.href } };
  }
  headers.Location = location;
  const status = fields.get("success_action_status");
  if (status !== "201") return { status: status === "200" ? 200 : 204, headers };
  const result = [field("Location", location), field("Bucket", bucket), field("Key", key), field("ETag", etag)];
  return { ...xmlReply(group("PostResponse", ...result), headers), status: 201 };
}
