/** A valid request for each operation that takes input, and the ways to damage one. */
import * as fc from "fast-check";
import { stampOf } from "../../src/drive/version-ids.ts";
import { uriEncode } from "../../src/iam/uri-encode.ts";
import { md5, noise } from "../e2e/s3/harness.ts";
import { awkward, damagedBytes, damagedJson, damagedText, damagedXml } from "./fuzz.ts";
import { aclOf, BUCKET_SETTINGS, policyFor, replicationTo, TAGGING, xml } from "./samples.ts";

export interface Call {
  method: string;
  path: string;
  /** Not yet encoded. */
  query?: Record<string, string>;
  headers?: Record<string, string>;
  body?: string | Buffer;
  /** Its answer where the scene does not let it succeed. That comes after its input has been read. */
  refusal?: string;
}

/** A bucket with versioning, Object Lock and ACLs, the object `key`, and an upload of `parts` that has one part. */
export interface Scene {
  bucket: string;
  owner: string;
  versionId: string;
  uploadId: string;
}

export const CONTENT = "0123456789";
export const ORIGIN = "https://app.example.com";
const ETAG = `"${md5(CONTENT)}"`;
const PAST = "Sat, 01 Jan 2000 00:00:00 GMT";
const UNTIL = "2100-01-01T00:00:00Z";
const MANIFEST = "x-amz-bunker-manifest";
const SSE = "x-amz-server-side-encryption";

const ATTRIBUTES = {
  "content-type": "text/plain",
  "content-disposition": 'attachment; filename="a"',
  "content-encoding": "gzip",
  expires: PAST,
  "x-amz-meta-a": "b",
  "x-amz-tagging": "a=b&c=d",
  "x-amz-storage-class": "STANDARD",
  "x-amz-website-redirect-location": "/other",
  "x-amz-grant-read": 'uri="http://acs.amazonaws.com/groups/global/AllUsers"',
  "x-amz-object-lock-mode": "GOVERNANCE",
  "x-amz-object-lock-retain-until-date": UNTIL,
  "x-amz-object-lock-legal-hold": "OFF",
  [SSE]: "aws:kms",
  [`${SSE}-aws-kms-key-id`]: "main",
  [`${SSE}-context`]: btoa('{"a":"b"}'),
};
const OWN_KEY = {
  "x-forwarded-proto": "https",
  "x-forwarded-for": "192.0.2.1, 127.0.0.1",
  [`${SSE}-customer-algorithm`]: "AES256",
  [`${SSE}-customer-key`]: noise(32).toString("base64"),
  [`${SSE}-customer-key-md5`]: md5(noise(32), "base64"),
};

/** By the row of the routing table, and a remark where a row has several. */
export function callsOn({ bucket, owner, versionId, uploadId }: Scene): Record<string, Call> {
  const on =
    (path: string) =>
    (method: string, query?: Call["query"], headers?: Call["headers"], body?: string): Call => ({
      method,
      path,
      query,
      headers,
      body,
    });
  const [onBucket, onKey, onCopy, onParts] = ["", "/key", "/copy", "/parts"].map((key) => on(`/${bucket}${key}`));
  const setOnKey = (name: string, body: string) => onKey("PUT", { [name]: "", versionId }, {}, body);
  const page = { prefix: "k", delimiter: "/", "encoding-type": "url" };
  const source = { "x-amz-copy-source": `/${bucket}/key?versionId=${versionId}`, "x-amz-copy-source-if-match": ETAG };
  const settings = { ...BUCKET_SETTINGS, acl: aclOf(owner), policy: JSON.stringify(policyFor(bucket)) };
  const doomed = [{ Key: "copy" }, { Key: "a", VersionId: versionId, ETag: ETAG, Size: 1, LastModifiedTime: PAST }];
  const stamp = stampOf(versionId);
  const manifest = { stamp, version: versionId, modifiedAt: 1, etag: "a", legalHold: false, amended: { tags: stamp } };
  const replica = { [MANIFEST]: btoa(JSON.stringify(manifest)), "x-amz-tagging": "a=b" };
  const completion = xml({ CompleteMultipartUpload: { Part: { PartNumber: 1, ETag: ETAG } } });
  // biome-ignore format: a table reads best with one row per line
  return {
    ...Object.fromEntries(Object.entries(settings).map(([name, body]) => [`PUT bucket?${name}`, onBucket("PUT", { [name]: "" }, {}, body)])),
    "GET service":              on("/")("GET", { prefix: "b", "max-buckets": "1", "bucket-region": "us-east-1" }),
    "PUT bucket":               on(`/${bucket}-2`)("PUT", {}, { "x-amz-acl": "private", "x-amz-object-ownership": "ObjectWriter" }, xml({ CreateBucketConfiguration: { LocationConstraint: "us-east-1" } })),
    "GET bucket":               onBucket("GET", { ...page, marker: "a", "max-keys": "1" }),
    "GET bucket?list-type":     onBucket("GET", { ...page, "list-type": "2", "start-after": "a", "fetch-owner": "true" }),
    "GET bucket?versions":      onBucket("GET", { ...page, versions: "", "key-marker": "key", "version-id-marker": versionId }),
    "GET bucket?uploads":       onBucket("GET", { ...page, uploads: "", "key-marker": "parts", "upload-id-marker": uploadId, "max-uploads": "1" }),
    "POST bucket?delete":       onBucket("POST", { delete: "" }, {}, xml({ Delete: { Quiet: false, Object: doomed } })),
    "OPTIONS object":           onKey("OPTIONS", {}, { origin: ORIGIN, "access-control-request-method": "GET", "access-control-request-headers": "a, b" }),
    "PUT object":               onCopy("PUT", {}, { ...ATTRIBUTES, "x-amz-checksum-crc32": "poTHxg==" }, CONTENT),
    "PUT object, with SSE-C":   onCopy("PUT", {}, OWN_KEY, CONTENT),
    "PUT object copy":          onCopy("PUT", {}, { ...source, "x-amz-metadata-directive": "REPLACE", "x-amz-checksum-algorithm": "SHA1" }),
    "GET object":               onKey("GET", { versionId, "response-content-type": "a/b", "response-expires": PAST }, { range: "bytes=1-2", "if-match": ETAG, "if-modified-since": PAST, origin: ORIGIN }),
    "GET object, as a website": on("/key")("GET", {}, { host: `${bucket}.site.test`, range: "bytes=1-", "accept-encoding": "br, gzip;q=0.5" }),
    "HEAD object":              onKey("HEAD", { partNumber: "1" }, { "x-amz-checksum-mode": "ENABLED", "x-amz-expected-bucket-owner": owner }),
    "GET object?attributes":    onKey("GET", { attributes: "" }, { "x-amz-object-attributes": "ETag,ObjectParts", "x-amz-max-parts": "1", "x-amz-part-number-marker": "0" }),
    "DELETE object":            onCopy("DELETE", { versionId }, { "x-amz-bypass-governance-retention": "true" }),
    "PUT object?tagging":       setOnKey("tagging", TAGGING),
    "PUT object?acl":           setOnKey("acl", aclOf(owner)),
    "PUT object?retention":     setOnKey("retention", xml({ Retention: { Mode: "GOVERNANCE", RetainUntilDate: UNTIL } })),
    "PUT object?legal-hold":    setOnKey("legal-hold", xml({ LegalHold: { Status: "ON" } })),
    "POST object?uploads":      onCopy("POST", { uploads: "" }, { ...ATTRIBUTES, "x-amz-checksum-algorithm": "CRC32", "x-amz-checksum-type": "FULL_OBJECT" }),
    "PUT object?uploadId":      onParts("PUT", { uploadId, partNumber: "2" }, {}, CONTENT),
    "PUT object?uploadId copy": onParts("PUT", { uploadId, partNumber: "3" }, { ...source, "x-amz-copy-source-range": "bytes=0-4" }),
    "GET object?uploadId":      onParts("GET", { uploadId, "max-parts": "1", "part-number-marker": "1" }),
    "POST object?uploadId":     onParts("POST", { uploadId }, { "x-amz-mp-object-size": "10" }, completion),

    "PUT bucket?replication":       onBucket("PUT", { replication: "" }, {}, replicationTo(bucket)),
    "PUT bucket?replication-reset": onBucket("PUT", { "replication-reset": "", "older-than": "1h", "reset-id": "a" }),
    "POST object?restore":          { ...onKey("POST", { restore: "", versionId }, {}, xml({ RestoreRequest: { Days: 1 } })), refusal: "InvalidObjectState" },
    "PUT object?replica":           onCopy("PUT", { replica: "" }, replica, CONTENT),
    "POST object?replica":          onKey("POST", { replica: "" }, replica),
    "POST object?replica&uploads":  onCopy("POST", { replica: "", uploads: "" }, replica),
    "PUT object?replica&uploadId":  onParts("PUT", { replica: "", uploadId, partNumber: "2" }, replica, CONTENT),
    "POST object?replica&uploadId": onParts("POST", { replica: "", uploadId }, replica, completion),
    "DELETE object?replica":        onCopy("DELETE", { replica: "" }, replica),
  };
}

/** Of other operations, which this one may not expect. */
const STRAY_PARAMETERS = ["continuation-token", "versionId", "uploadId", "partNumber", "max-keys", "x-amz-meta-a"];
const STRAY_HEADERS = ["content-md5", "x-amz-trailer", "x-amz-content-sha256", "x-amz-acl", "if-none-match", "origin"];

const damagedManifest = (header: string) =>
  damagedJson(JSON.parse(atob(header))).map((json) => Buffer.from(json).toString("base64"));

function damagedFields(fields: Record<string, string> = {}, strays: string[]) {
  const given = Object.entries(fields).map(([name, value]) =>
    fc.tuple(fc.constant(name), name === MANIFEST ? damagedManifest(value) : damagedText(value)),
  );
  const stray = fc.tuple(fc.constantFrom(...strays), awkward);
  return fc.noBias(fc.oneof(stray, ...given)).map(([name, value]) => ({ ...fields, [name]: value }));
}

function damagedBody(body: string) {
  if (body.startsWith("<")) return damagedXml(body);
  return body.startsWith("{") ? damagedJson(JSON.parse(body)) : damagedBytes(body);
}

/** The call with one thing wrong. It is signed afterwards, so the damage gets past the signature. */
export function damagedCall(call: Call): fc.Arbitrary<Call> {
  const { path, query, headers, body = "" } = call;
  const change = (weight: number, field: keyof Call, values: fc.Arbitrary<unknown>) => ({
    weight,
    arbitrary: values.map((value) => ({ ...call, [field]: value })),
  });
  const longerPath = awkward.map((text) => path + uriEncode(text.toWellFormed()).replaceAll("%25", "%"));
  return fc.noBias(
    fc.oneof(
      change(1, "path", longerPath),
      change(Object.keys(query ?? {}).length, "query", damagedFields(query, STRAY_PARAMETERS)),
      change(1 + Object.keys(headers ?? {}).length, "headers", damagedFields(headers, STRAY_HEADERS)),
      change(body && /^[<{]/.test(String(body)) ? 16 : 0, "body", damagedBody(String(body))),
    ),
  );
}
