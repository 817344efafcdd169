import type { RequestHeaders } from "../iam/signed-request.ts";
import { notImplemented } from "./errors.ts";

interface Feature {
  /** The start of the names of its headers. */
  prefix: string;
  name: string;
  /** Values that ask for nothing but what Bunker does anyway. */
  harmless?: readonly string[];
}

const ABSENT_FEATURES: readonly Feature[] = [
  { prefix: "x-amz-acl", name: "ACLs", harmless: ["private", "bucket-owner-full-control", "bucket-owner-read"] },
  { prefix: "x-amz-grant-", name: "ACLs" },
  { prefix: "x-amz-object-ownership", name: "ACLs", harmless: ["bucketownerenforced"] },
  { prefix: "x-amz-write-offset-bytes", name: "appending to objects" },
  { prefix: "x-amz-checksum-md5", name: "this checksum algorithm" },
  { prefix: "x-amz-checksum-sha512", name: "this checksum algorithm" },
  { prefix: "x-amz-checksum-xxhash", name: "this checksum algorithm" },
];

const ANY_ABSENT = new RegExp(`^(?:${ABSENT_FEATURES.map(({ prefix }) => prefix).join("|")})`);

/** Ignoring one of these would tell a client that its data is shared, appended or verified when it is not. */
export function refuseUnsupportedHeaders(headers: RequestHeaders): void {
  for (const header of headers.keys()) {
    if (!ANY_ABSENT.test(header)) continue;
    const value = headers.get(header)?.toLowerCase();
    const feature = ABSENT_FEATURES.find(({ prefix }) => header.startsWith(prefix));
    if (feature && value && !feature.harmless?.includes(value)) throw notImplemented(feature.name, { Header: header });
  }
}
