// biome-ignore-all lint/suspicious/noTemplateCurlyInString: policies write their variables this way
/** Valid documents that use every field, to be damaged. */
import { createHmac } from "node:crypto";
import type { Keys } from "../iam/sign.ts";

/** `{A: [1, 2], B: {C: 3}}` is `<A>1</A><A>2</A><B><C>3</C></B>`. */
export function xml(tree: unknown): string {
  if (typeof tree !== "object") return String(tree);
  const elements = Object.entries(tree).flatMap(([name, values]) =>
    [values].flat().map((value) => `<${name}>${xml(value)}</${name}>`),
  );
  return elements.join("");
}

const CONDITIONS = {
  StringLike: { "s3:prefix": ["home/${aws:username}/*", "a?c"] },
  "ForAllValues:StringEqualsIgnoreCase": { "s3:RequestObjectTagKeys": ["team"] },
  NumericLessThanIfExists: { "s3:max-keys": 100 },
  DateGreaterThan: { "aws:CurrentTime": "2020-01-01T00:00:00Z" },
  IpAddress: { "aws:SourceIp": ["127.0.0.0/8", "2001:db8::/32"] },
  Bool: { "aws:SecureTransport": false },
  Null: { "s3:ExistingObjectTag/team": "true" },
};

export function policyFor(bucket?: string) {
  const Principal = bucket && { AWS: ["*", "arn:aws:iam:::user/ann"] };
  const arn = `arn:aws:s3:::${bucket ?? "*"}`;
  const Statement = [
    { Sid: "a", Effect: "Allow", Principal, Action: ["s3:Get*"], Resource: [arn, `${arn}/*`], Condition: CONDITIONS },
    { Effect: "Deny", Principal, NotAction: "s3:*", NotResource: `${arn}/\${aws:username}/*` },
  ];
  return JSON.parse(JSON.stringify({ Version: "2012-10-17", Id: "id", Statement }));
}

const Tag = { Key: "team", Value: "red" };
export const TAGGING = xml({ Tagging: { TagSet: { Tag: [Tag, { Key: "b", Value: "c" }] } } });

const GRANTEE = '<Grantee xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="Group">';
const Grant = { Grantee: { URI: "http://acs.amazonaws.com/groups/global/AllUsers" }, Permission: "READ" };
export const aclOf = (ID: string) =>
  xml({
    AccessControlPolicy: {
      Owner: { ID },
      AccessControlList: { Grant: [Grant, { Grantee: { ID }, Permission: "FULL_CONTROL" }] },
    },
  }).replace("<Grantee>", GRANTEE);

const LIFECYCLE_RULES = [
  {
    ID: "a",
    Status: "Enabled",
    Filter: { And: { Prefix: "k", Tag, ObjectSizeGreaterThan: 1, ObjectSizeLessThan: 1000 } },
    Expiration: { Days: 30 },
    NoncurrentVersionExpiration: { NoncurrentDays: 7, NewerNoncurrentVersions: 2 },
  },
  {
    Status: "Enabled",
    Prefix: "",
    Expiration: { Date: "2100-01-01T00:00:00Z" },
    AbortIncompleteMultipartUpload: { DaysAfterInitiation: 3 },
  },
  { Status: "Disabled", Filter: { Prefix: "z" }, Expiration: { ExpiredObjectDeleteMarker: true } },
];
const CORS_RULE = {
  ID: "a",
  AllowedOrigin: "https://*.example.com",
  AllowedMethod: ["GET", "PUT"],
  AllowedHeader: "*",
  ExposeHeader: "ETag",
  MaxAgeSeconds: 60,
};
const RoutingRule = {
  Condition: { KeyPrefixEquals: "old/", HttpErrorCodeReturnedEquals: 404 },
  Redirect: { HostName: "example.com", Protocol: "https", ReplaceKeyPrefixWith: "new/", HttpRedirectCode: 302 },
};

/** By sub-resource. */
export const BUCKET_SETTINGS = {
  versioning: xml({ VersioningConfiguration: { Status: "Enabled", MfaDelete: "Disabled" } }),
  tagging: TAGGING,
  lifecycle: xml({ LifecycleConfiguration: { Rule: LIFECYCLE_RULES } }),
  cors: xml({ CORSConfiguration: { CORSRule: CORS_RULE } }),
  notification: xml({
    NotificationConfiguration: {
      QueueConfiguration: {
        Id: "a",
        Queue: "arn:minio:sqs::_:webhook",
        Event: ["s3:ObjectCreated:*", "s3:ObjectAccessed:Get"],
        Filter: { S3Key: { FilterRule: { Name: "prefix", Value: "k" } } },
      },
    },
  }),
  website: xml({
    WebsiteConfiguration: {
      IndexDocument: { Suffix: "key" },
      ErrorDocument: { Key: "404.html" },
      RoutingRules: { RoutingRule },
    },
  }),
  "object-lock": xml({
    ObjectLockConfiguration: {
      ObjectLockEnabled: "Enabled",
      Rule: { DefaultRetention: { Mode: "GOVERNANCE", Days: 1 } },
    },
  }),
  encryption: xml({
    ServerSideEncryptionConfiguration: {
      Rule: {
        ApplyServerSideEncryptionByDefault: { SSEAlgorithm: "aws:kms", KMSMasterKeyID: "main" },
        BucketKeyEnabled: true,
      },
    },
  }),
  ownershipControls: xml({ OwnershipControls: { Rule: { ObjectOwnership: "ObjectWriter" } } }),
  publicAccessBlock: xml({ PublicAccessBlockConfiguration: { BlockPublicAcls: false, IgnorePublicAcls: false } }),
};

export const POST_POLICY = {
  expiration: "2100-01-01T00:00:00Z",
  conditions: [
    { acl: "private" },
    ["content-length-range", 1, 1000],
    ...["bucket", "key", "content-type", "tagging", "x-amz-meta-a", "success_action_redirect"].map((name) => [
      "starts-with",
      `$${name}`,
      "",
    ]),
  ],
};

export const FORM_TYPE = "multipart/form-data; boundary=edge";
export const FORM_FIELDS = {
  key: "posted/${filename}",
  acl: "private",
  "content-type": "text/plain",
  tagging: TAGGING,
  "x-amz-meta-a": "b",
  success_action_redirect: "https://example.com/done?a=b",
};

/** Signed with SigV2, whatever the policy holds. */
export function formOf({ accessKey, secretKey }: Keys, fields: object, policyJson: Uint8Array | string) {
  const policy = Buffer.from(policyJson).toString("base64");
  const signature = createHmac("sha1", secretKey).update(policy).digest("base64");
  const part = (name: string, value: string) =>
    `--edge\r\nContent-Disposition: form-data; name=${name}\r\n\r\n${value}\r\n`;
  const parts = Object.entries({ ...fields, AWSAccessKeyId: accessKey, policy, signature }).map(([name, value]) =>
    part(`"${name}"`, value),
  );
  return `${parts.join("")}${part('"file"; filename="a.txt"', "content")}--edge--\r\n`;
}

/** To the bucket's twin. */
export function replicationTo(bucket: string) {
  const on = { Status: "Enabled" };
  const Rule = {
    ID: "a",
    ...on,
    Priority: 1,
    Filter: { And: { Prefix: "k", Tag: { Key: "team", Value: "red" } } },
    DeleteMarkerReplication: on,
    SourceSelectionCriteria: { ReplicaModifications: on },
    Destination: { Bucket: `arn:aws:s3:::${bucket}-twin`, StorageClass: "STANDARD" },
  };
  return xml({ ReplicationConfiguration: { Role: "", Rule } });
}
