/** The query parameters that choose an operation in S3 or in MinIO, whether Bunker has that operation or not. */
export const SUBRESOURCES: ReadonlySet<string> = new Set(
  `abac accelerate acl analytics annotation attributes cors delete encryption events intelligent-tiering inventory
  lambdaArn legal-hold lifecycle list-type location logging metadataConfiguration metadataInventoryTable
  metadataJournalTable metadataTable metrics minio-inventory notification object-lock ownershipControls policy
  policyStatus publicAccessBlock qos qos-metrics renameObject replica replication replication-check
  replication-metrics replication-reset replication-reset-status requestPayment restore retention select session
  tagging torrent uploadId uploads versioning versions website`.split(/\s+/),
);

/** Such as `?uploads`, or empty. Other parameters are an operation's arguments, or ignored. */
export function findSubresources(method: string, query: URLSearchParams): string {
  if (query.size === 0) return "";
  const isWrite = method !== "GET" && method !== "HEAD";
  const found = new Set<string>();
  for (const [name, value] of query) {
    // AWS keeps adding sub-resources, and they have no value. A write to one must not pass for a plain write.
    const looksLikeOne = value === "" && name !== "" && !/^(x-|partNumber$|versionId$)/i.test(name);
    if (SUBRESOURCES.has(name) || (isWrite && looksLikeOne)) found.add(name);
  }
  // Nor may a part whose upload id got lost replace the object.
  if (isWrite && query.has("partNumber")) found.add("uploadId");
  return found.size === 0 ? "" : `?${[...found].join("&")}`;
}
