/** Everything that a store's clients can see of what `fill` made, in a form in which two servers can be compared. */
import { hash } from "node:crypto";
import type { S3 } from "@aws-sdk/client-s3";
import { unzipSync } from "fflate";
import { PEOPLE } from "./fill.ts";
import { clientsOf, type Store } from "./minio.ts";

const OF_OBJECT =
  /^(ETag|LastModified|Content(Type|Length|Disposition|Encoding|Language)|CacheControl|ExpiresString|Metadata|ObjectLock|Checksum(?!Type)|ServerSideEncryption|StorageClass)/;

const pick = (fields: object, names: RegExp) =>
  Object.fromEntries(Object.entries(fields).filter(([name]) => names.test(name)));

function orNothing<Result>(request: Promise<Result>) {
  return request.catch((error) => {
    if (error.$metadata?.httpStatusCode !== 404) throw error;
    return undefined;
  });
}

async function objectAnswers(s3: S3, name: { Bucket: string; Key: string; VersionId: string }) {
  const { Body, ...fields } = await s3.getObject(name);
  const sha256 = hash("sha256", await Body.transformToByteArray());
  const summed = await s3.headObject({ ...name, ChecksumMode: "ENABLED" });
  const partSizes = [];
  for (let PartNumber = 1; PartNumber <= Number(/-(\d+)/.exec(fields.ETag)?.[1]); PartNumber++) {
    partSizes.push((await s3.headObject({ ...name, PartNumber })).ContentLength);
  }
  const tags = (await s3.getObjectTagging(name)).TagSet.map(({ Key, Value }) => `${Key}=${Value}`).sort();
  return { ...pick({ ...fields, ...summed }, OF_OBJECT), sha256, partSizes, tags };
}

/** By key, newest first. */
export async function versionAnswers(s3: S3, Bucket: string) {
  const { Versions = [], DeleteMarkers = [], IsTruncated } = await s3.listObjectVersions({ Bucket });
  if (IsTruncated) throw new Error(`${Bucket} has too many versions to compare`);
  const keys = {};
  for (const listed of [...Versions, ...DeleteMarkers].sort((a, b) => b.LastModified - a.LastModified)) {
    const { Key, VersionId, IsLatest, LastModified, Size } = listed;
    const object = Size === undefined ? "marker" : await objectAnswers(s3, { Bucket, Key, VersionId });
    keys[Key] = [...(keys[Key] ?? []), { VersionId, IsLatest, LastModified, Size, object }];
  }
  return JSON.parse(JSON.stringify(keys));
}

async function settingAnswers({ s3, admin }: ReturnType<typeof clientsOf>, Bucket: string) {
  const { quota, size } = await admin.json("GET", "/get-bucket-quota", { query: { bucket: Bucket } });
  const encryption = await orNothing(s3.getBucketEncryption({ Bucket }));
  return {
    versioning: (await s3.getBucketVersioning({ Bucket })).Status,
    lock: (await orNothing(s3.getObjectLockConfiguration({ Bucket })))?.ObjectLockConfiguration,
    policy: JSON.parse((await orNothing(s3.getBucketPolicy({ Bucket })))?.Policy ?? "null"),
    tags: (await orNothing(s3.getBucketTagging({ Bucket })))?.TagSet,
    lifecycle: (await orNothing(s3.getBucketLifecycleConfiguration({ Bucket })))?.Rules,
    encryption: encryption?.ServerSideEncryptionConfiguration.Rules[0].ApplyServerSideEncryptionByDefault,
    quota: size || quota,
  };
}

async function identityAnswers(store: Store, { admin }: ReturnType<typeof clientsOf>) {
  const files = unzipSync(await admin.bytes("GET", "/export-iam"));
  const entries = (file: string, describe: (entry) => unknown) => {
    const all = Object.entries(JSON.parse(Buffer.from(files[`iam-assets/${file}.json`]).toString()));
    return Object.fromEntries(all.map(([name, entry]) => [name, describe(entry)]));
  };
  const access = {};
  for (const [name, keys] of Object.entries(PEOPLE)) {
    using person = clientsOf({ ...store, endpoint: store.endpoint, ...keys });
    const tryTo = (Bucket: string, Key: string) =>
      person.s3.headObject({ Bucket, Key }).then(
        () => 200,
        (error) => error.$metadata.httpStatusCode,
      );
    access[name] = [
      await tryTo("plain", "one byte"),
      await tryTo("versions", "history"),
      await tryTo("locked", "free"),
    ];
  }
  return {
    policy: entries("policies", ({ Statement }) => Statement)["read-plain"],
    users: entries("users", ({ secretKey, status }) => ({ secretKey, status })),
    groups: entries("groups", ({ members, status }) => ({ members: members.sort(), status })),
    attached: [entries("user_mappings", ({ policy }) => policy), entries("group_mappings", ({ policy }) => policy)],
    keys: entries("svcaccts", ({ parent, secretKey, status, name, description, sessionPolicy }) => ({
      parent: parent === store.accessKey ? "root" : parent,
      ...{ secretKey, status, name: name || undefined, description: description || undefined },
      statements: sessionPolicy?.Statement ?? undefined,
    })),
    access,
    anonymous: (await fetch(`${store.endpoint}/configured/public/early`, { method: "HEAD" })).status,
  };
}

export async function answersOf(store: Store) {
  using clients = clientsOf(store);
  const buckets = {};
  for (const { Name } of (await clients.s3.listBuckets({})).Buckets) {
    buckets[Name] = { settings: await settingAnswers(clients, Name), keys: await versionAnswers(clients.s3, Name) };
  }
  return JSON.parse(JSON.stringify({ buckets, identities: await identityAnswers(store, clients) }));
}
