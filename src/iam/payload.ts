import type { ChunkVerifier } from "./chunk-verifier.ts";
import { AuthError } from "./errors.ts";
import type { Payload } from "./signed-request.ts";

export const UNSIGNED_PAYLOAD = "UNSIGNED-PAYLOAD";

/** Reads `x-amz-content-sha256`. Only a SigV4 request can offer a verifier for signed chunks. */
export function parsePayload(contentSha256 = UNSIGNED_PAYLOAD, createVerifier?: () => ChunkVerifier): Payload {
  switch (contentSha256) {
    case UNSIGNED_PAYLOAD:
      return { framing: "plain" };
    case "STREAMING-UNSIGNED-PAYLOAD-TRAILER":
      return { framing: "aws-chunked" };
    case "STREAMING-AWS4-HMAC-SHA256-PAYLOAD":
    case "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER":
      if (!createVerifier) throw new AuthError("InvalidRequest", "Signed chunks need a request signed with SigV4.");
      return { framing: "aws-chunked", verifier: createVerifier() };
    default:
      if (/^[0-9a-f]{64}$/i.test(contentSha256)) return { framing: "plain", sha256: contentSha256.toLowerCase() };
      throw new AuthError(
        "InvalidArgument",
        "x-amz-content-sha256 must be UNSIGNED-PAYLOAD, a supported STREAMING- value, or a SHA-256 in hexadecimal.",
        { ArgumentName: "x-amz-content-sha256", ArgumentValue: contentSha256 },
      );
  }
}
