/** From a form's fields to the headers of the PUT that it stands for. */
import { encodeHeaderValue } from "../../common/header-text.ts";
import { type Form, formTooLong, MAX_FORM_BYTES } from "../../http/form.ts";
import { isSendableHeader } from "../../http/headers.ts";
import { type FormFields, invalidField } from "../../iam/form-signature.ts";
import { MAX_KEY_BYTES, MAX_TAGS } from "../limits.ts";
import { parseTagSet } from "../objects/tags.ts";
import { parseXml } from "../xml/input.ts";

const FILENAME = /\$\{filename\}/g;

/** Only what the upload acts on. Any other header would be a claim that policies believe and nothing holds it to. */
const HEADER_FIELD = new RegExp(
  `^(cache-control|content-(disposition|encoding|language|md5|type)|expires|x-amz-(${[
    "acl|storage-class|tagging|website-redirect-location|server-side-encryption",
    "(checksum|grant|meta|object-lock|server-side-encryption)-.*",
  ].join("|")}))$`,
  "s",
);

const HEADER_NAMES: ReadonlyMap<string, string> = new Map([
  ["acl", "x-amz-acl"],
  ["tagging", "x-amz-tagging"],
  ["x-amz-checksum-algorithm", "x-amz-sdk-checksum-algorithm"],
]);

/** With the file's name filled in. `bucket` is the one in the URL, whatever the form says. */
export function collectFields(form: Form, bucket: string): FormFields {
  if (Buffer.byteLength(form.filename) > MAX_KEY_BYTES) throw invalidField("file", "has too long a file name");
  const fields = new Map<string, string>();
  let length = 0;
  for (const [written, text] of form.fields) {
    const name = written.toLowerCase();
    const value = text.replace(FILENAME, () => form.filename);
    length += value.length;
    if (length > MAX_FORM_BYTES) throw formTooLong();
    const earlier = fields.get(name);
    if (earlier !== undefined && !/^x-(amz-meta|ignore)-/.test(name)) throw invalidField(written, "is there twice");
    fields.set(name, earlier === undefined ? value : `${earlier},${value}`);
  }
  return fields.set("bucket", bucket);
}

export function headersOfFields(fields: FormFields): Map<string, string> {
  const headers = new Map<string, string>();
  for (const [name, value] of fields) {
    // A browser sends the inputs that were left blank too.
    const isBlank = value.trim() === "" && !name.startsWith("x-amz-meta-");
    if (isBlank || !(HEADER_NAMES.has(name) || HEADER_FIELD.test(name))) continue;
    const header = HEADER_NAMES.get(name) ?? name;
    const text = name === "tagging" ? taggingHeader(value) : value.trim();
    if (!isSendableHeader(header, text)) throw invalidField(name, "has characters that a header cannot hold");
    if (headers.has(header)) throw invalidField(name, "is there twice, under two names");
    headers.set(header, encodeHeaderValue(text));
  }
  return headers;
}

function taggingHeader(xml: string): string {
  const tagSet = parseXml(Buffer.from(xml), "Tagging").only("TagSet").required("TagSet");
  return String(new URLSearchParams(parseTagSet(tagSet, MAX_TAGS)));
}
