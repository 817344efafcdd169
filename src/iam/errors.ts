import { BunkerError } from "../common/errors.ts";

export type AuthErrorCode =
  | "AccessDenied"
  | "AuthorizationHeaderMalformed"
  | "AuthorizationQueryParametersError"
  | "ExpiredToken"
  | "IDPCommunicationError"
  | "InvalidAccessKeyId"
  | "InvalidArgument"
  | "InvalidIdentityToken"
  | "InvalidParameterValue"
  | "InvalidRequest"
  | "InvalidToken"
  | "RequestTimeTooSkewed"
  | "ServiceUnavailable"
  | "SignatureDoesNotMatch"
  | "SlowDown";

export class AuthError extends BunkerError<AuthErrorCode> {}

/** A change to users, groups, keys or policies that cannot be made. The codes are those that admin clients know. */
export class IdentityError extends BunkerError<
  | "XMinioAdminGroupNotEmpty"
  | "XMinioAdminInvalidAccessKey"
  | "XMinioAdminInvalidArgument"
  | "XMinioAdminInvalidSecretKey"
  | "XMinioAdminNoSuchAccessKey"
  | "XMinioAdminNoSuchGroup"
  | "XMinioAdminNoSuchPolicy"
  | "XMinioAdminNoSuchUser"
  | "XMinioAdminPolicyChangeAlreadyApplied"
  | "XMinioIAMActionNotAllowed"
  | "XMinioIAMPolicyInUse"
  | "XMinioIAMServiceAccountNotAllowed"
  | "XMinioIAMServiceAccountSessionPolicyTooLarge"
  | "XMinioInvalidGroupName"
  | "XMinioLDAPNotEnabled"
> {}
