/**
 * The actions and condition keys that a policy may name: those of AWS and MinIO, whether Bunker has a use for them or
 * not. Anything else is refused, as a misspelt Deny would deny nothing. Stored policies rely on nothing being removed.
 */
const words = (text: string): string[] => text.trim().toLowerCase().split(/\s+/);

/** Each of these can follow Get, Put and Delete. */
const S3_SUBJECTS = words(`
  AccelerateConfiguration AccessPoint AccessPointPolicy AccountPublicAccessBlock AnalyticsConfiguration Bucket
  BucketAbac BucketAcl BucketCors BucketLocation BucketLogging BucketMetadataTableConfiguration BucketNotification
  BucketObjectLockConfiguration BucketOwnershipControls BucketPolicy BucketPolicyStatus BucketPublicAccessBlock
  BucketRequestPayment BucketTagging BucketVersioning BucketWebsite EncryptionConfiguration
  IntelligentTieringConfiguration InventoryConfiguration LifecycleConfiguration MetricsConfiguration Object ObjectAcl
  ObjectAttributes ObjectLegalHold ObjectRetention ObjectTagging ObjectTorrent ObjectVersion ObjectVersionAcl
  ObjectVersionAttributes ObjectVersionForReplication ObjectVersionTagging ObjectVersionTorrent
  ReplicationConfiguration`);

const S3_OTHERS = words(`
  AbortMultipartUpload BypassGovernanceRetention CreateAccessPoint CreateBucket ForceDeleteBucket HeadBucket
  InitiateReplication ListAccessPoints ListAllMyBuckets ListBucket ListBucketMultipartUploads ListBucketVersions
  ListenBucketNotification ListenNotification ListMultipartUploadParts ListTagsForResource
  ObjectOwnerOverrideToBucketOwner PutObjectFanOut ReplicateDelete ReplicateObject ReplicateTags
  ResetBucketReplicationState RestoreObject TagResource UntagResource UpdateObjectEncryption`);

const ADMIN = words(`
  AddUserToGroup AttachUserOrGroupPolicy BandwidthMonitor CancelBatchJob ClusterInfo ConfigUpdate ConsoleLog
  CreatePolicy CreateServiceAccount CreateUser DataUsageInfo Decommission DeletePolicy DeleteUser DescribeBatchJob
  DisableGroup DisableUser DriveInfo DriveList EnableGroup EnableUser ExportBucketMetadata ExportIAM ForceUnlock
  GenerateBatchJob GetBucketQuota GetBucketTarget GetGroup GetPolicy GetUser Heal ImportBucketMetadata ImportIAM
  InspectData KMSCreateKey KMSKeyStatus LicenseInfo ListBatchJobs ListGroups ListServiceAccounts ListTemporaryAccounts
  ListTier ListUserPolicies ListUsers NodeInfo NodeList OBDInfo PoolInfo PoolList Profiling Prometheus Rebalance
  RemoveServiceAccount RemoveUserFromGroup ReplicationDiff ServerInfo ServerTrace ServerUpdate ServiceFreeze
  ServiceRestart ServiceStop SetBucketQuota SetBucketTarget SetInfo SetTier SiteReplicationAdd SiteReplicationDisable
  SiteReplicationInfo SiteReplicationOperation SiteReplicationRemove SiteReplicationResync StartBatchJob StorageInfo
  TopLocksInfo UpdatePolicyAssociation UpdateServiceAccount`);

/** In lower case. */
export const ACTIONS: readonly string[] = [
  ...["get", "put", "delete"].flatMap((verb) => S3_SUBJECTS.map((subject) => `s3:${verb}${subject}`)),
  ...S3_OTHERS.map((name) => `s3:${name}`),
  ...ADMIN.map((name) => `admin:${name}`),
];

/** Services whose actions are taken as they come. */
export const OTHER_SERVICES = /^(kms|sts|s3tables):[\w*?]+$/;

const KEYS: ReadonlySet<string> = new Set(
  words(`
  aws:CurrentTime aws:EpochTime aws:groups aws:MultiFactorAuthAge aws:MultiFactorAuthPresent aws:PrincipalAccount
  aws:PrincipalArn aws:PrincipalIsAWSService aws:PrincipalOrgID aws:PrincipalType aws:Referer aws:RequestedRegion
  aws:ResourceAccount aws:SecureTransport aws:SourceAccount aws:SourceArn aws:SourceIp aws:SourceVpc aws:SourceVpce
  aws:UserAgent aws:userid aws:username aws:ViaAWSService aws:VpcSourceIp ldap:groups ldap:user ldap:username
  bunker:IsOwner
  s3:authType s3:delimiter s3:if-match s3:if-none-match s3:LocationConstraint s3:max-keys s3:object-lock-legal-hold
  s3:object-lock-mode s3:object-lock-remaining-retention-days s3:object-lock-retain-until-date
  s3:ObjectCreationOperation s3:prefix s3:RequestObjectTagKeys s3:ResourceAccount s3:signatureAge s3:signatureversion
  s3:TlsVersion s3:versionid s3:x-amz-acl s3:x-amz-content-sha256 s3:x-amz-copy-source s3:x-amz-grant-full-control
  s3:x-amz-grant-read s3:x-amz-grant-read-acp s3:x-amz-grant-write s3:x-amz-grant-write-acp
  s3:x-amz-metadata-directive s3:x-amz-object-ownership s3:x-amz-server-side-encryption
  s3:x-amz-server-side-encryption-aws-kms-key-id s3:x-amz-server-side-encryption-customer-algorithm
  s3:x-amz-storage-class s3:x-amz-website-redirect-location sts:DurationSeconds svc:DurationSeconds`),
);

/** The claims of an OpenID token that are kept for `jwt:` keys. */
export const JWT_CLAIMS: readonly string[] = words(`
  aud birthdate client_id email family_name gender given_name groups iss jti middle_name name nickname phone_number
  picture preferred_username profile scope sub upn website`);

/** Bunker's own key. Whoever holds a policy with a condition on it is a tenant. */
export const IS_OWNER = "bunker:isowner";
export const EXISTING_TAG = "s3:existingobjecttag/";
export const REQUEST_TAG = "s3:requestobjecttag/";

/** A key as facts are asked for: in lower case, but for the name of a tag. Undefined when there is no such key. */
export function conditionKey(text: string): string | undefined {
  const key = text.toLowerCase();
  const prefix = [EXISTING_TAG, REQUEST_TAG].find((candidate) => key.startsWith(candidate));
  if (prefix) return prefix + text.slice(prefix.length);
  return KEYS.has(key) || (key.startsWith("jwt:") && JWT_CLAIMS.includes(key.slice("jwt:".length))) ? key : undefined;
}
