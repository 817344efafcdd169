import { StatusError } from "../s3/own-routes.ts";

/** The codes that admin clients know, with MinIO's statuses. For any of S3's codes, throw an `S3Error`. */
const STATUSES = {
  XMinioAdminConfigBadJSON: 400,
  XMinioAdminGroupNotEmpty: 400,
  XMinioAdminInvalidAccessKey: 400,
  XMinioAdminInvalidArgument: 400,
  XMinioAdminInvalidSecretKey: 400,
  XMinioAdminNoSuchAccessKey: 404,
  XMinioAdminNoSuchGroup: 404,
  XMinioAdminNoSuchPolicy: 404,
  XMinioAdminNoSuchUser: 404,
  XMinioAdminPolicyChangeAlreadyApplied: 400,
  XMinioAdminRemoteIdenticalToSource: 400,
  XMinioAdminRemoteRemoveDisallowed: 400,
  XMinioAdminRemoteTargetNotFoundError: 404,
  XMinioAdminRemoteTargetNotVersionedError: 400,
  XMinioAdminReplicationRemoteConnectionError: 400,
  XMinioAdminReplicationSourceNotVersionedError: 400,
  XMinioAdminTierAlreadyExists: 409,
  XMinioAdminTierBackendInUse: 409,
  XMinioAdminTierInvalidCredentials: 400,
  XMinioAdminTierNameNotUpperCase: 400,
  XMinioAdminTierNotFound: 404,
  XMinioAdminTierRemoteStorageUnreachable: 400,
  XMinioAdminTierReserved: 400,
  XMinioAdminVersionMismatch: 426,
  XMinioConfigError: 400,
  XMinioHealAlreadyRunning: 400,
  XMinioHealInvalidClientToken: 400,
  XMinioHealMissingBucket: 400,
  XMinioHealNoSuchProcess: 400,
  XMinioHealOverlappingPaths: 400,
  XMinioIAMActionNotAllowed: 403,
  XMinioIAMPolicyInUse: 400,
  XMinioIAMServiceAccountNotAllowed: 400,
  XMinioIAMServiceAccountSessionPolicyTooLarge: 400,
  XMinioInvalidGroupName: 400,
  XMinioLDAPNotEnabled: 501,
  XMinioServerNotInitialized: 503,
  XMinioSiteReplicationInvalidRequest: 400,
  XMinioSiteReplicationPeerResp: 400,
} as const;

export type AdminErrorCode = keyof typeof STATUSES;

/** A layer below may also throw a plain `BunkerError` with one of these codes, and it gets the same status. */
export class AdminError extends StatusError<AdminErrorCode> {
  constructor(code: AdminErrorCode, message: string) {
    super(code, message, STATUSES[code]);
  }
}

export function isAdminErrorCode(code: string | undefined): code is AdminErrorCode {
  return code !== undefined && Object.hasOwn(STATUSES, code);
}

export function invalidAdminArgument(message: string): AdminError {
  return new AdminError("XMinioAdminInvalidArgument", message);
}
