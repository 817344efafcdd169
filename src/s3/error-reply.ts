import { errorCode, errorMessage } from "../common/errors.ts";
import type { Log, LogFields } from "../common/log.ts";
import { TRANSPORT_CODES } from "../grid/errors.ts";
import type { Reply, ReplyHeaders } from "../http/reply.ts";
import { isS3Error, S3Error, statusOf } from "./errors.ts";
import { field, group, xmlReply } from "./xml/output.ts";

const FITS_HEADER = /^[ -~]{1,300}$/;

/** An error that was not meant for the client is a bug: the log gets its cause, the client `InternalError`. */
export function toS3Error(error: unknown, log: Log, fields: LogFields): S3Error {
  if (isS3Error(error)) return error;
  if (TRANSPORT_CODES.some((code) => code === errorCode(error))) {
    return new S3Error("ServiceUnavailable", "A part of the server did not answer. Please try again.");
  }
  const stack = error instanceof Error ? error.stack : undefined;
  log.error("A request failed unexpectedly", { ...fields, error: errorMessage(error), stack });
  return new S3Error("InternalError", "We encountered an internal error. Please try again.");
}

/** Where an error happened, as the last elements of its XML. */
export interface ErrorOrigin {
  Resource: string;
  RequestId: string;
  HostId: string;
}

export function errorXml(error: S3Error, origin: ErrorOrigin): string {
  const fields = { Code: error.code, Message: error.message, ...error.details, ...origin };
  return group("Error", ...Object.entries(fields).map(([name, value]) => field(name, value)));
}

export function errorReply(error: S3Error, origin: ErrorOrigin): Reply {
  return { ...xmlReply(errorXml(error, origin), errorHeaders(error)), status: statusOf(error) };
}

/** A reply to HEAD has no body, so what clients act on is in the headers too. */
function errorHeaders(error: S3Error): ReplyHeaders {
  const { Region, ActualObjectSize, DeleteMarker, VersionId, LastModified } = error.details;
  const headers: ReplyHeaders = { "x-minio-error-code": error.code };
  // Clients have their own words for what is missing. minio-go prefers this to the body's, so it is exact or absent.
  if (statusOf(error) !== 404 && FITS_HEADER.test(error.message)) headers["x-minio-error-desc"] = error.message;
  if (Region !== undefined) headers["x-amz-bucket-region"] = Region;
  if (ActualObjectSize !== undefined) headers["Content-Range"] = `bytes */${ActualObjectSize}`;
  if (DeleteMarker !== undefined && VersionId !== undefined) {
    headers["x-amz-delete-marker"] = DeleteMarker;
    headers["x-amz-version-id"] = VersionId;
  }
  if (LastModified !== undefined) Object.assign(headers, { "Last-Modified": LastModified, Allow: "DELETE" });
  if (statusOf(error) === 503) headers["Retry-After"] = 1;
  return headers;
}
