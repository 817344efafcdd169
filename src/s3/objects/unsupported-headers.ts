import type { RequestHeaders } from "../../iam/signed-request.ts";
import { notImplemented } from "../errors.ts";

interface Feature {
  /** The start of the names of its headers. */
  prefix: string;
  name: string;
}

const ABSENT_FEATURES: readonly Feature[] = [
  { prefix: "x-amz-write-offset-bytes", name: "appending to objects" },
  { prefix: "x-amz-checksum-md5", name: "this checksum algorithm" },
  { prefix: "x-amz-checksum-sha512", name: "this checksum algorithm" },
  { prefix: "x-amz-checksum-xxhash", name: "this checksum algorithm" },
];

const ANY_ABSENT = new RegExp(`^(?:${ABSENT_FEATURES.map(({ prefix }) => prefix).join("|")})`);

/** Ignoring one of these would tell a client that its data is appended or verified when it is not. */
export function refuseUnsupportedHeaders(headers: RequestHeaders): void {
  for (const header of headers.keys()) {
    if (!ANY_ABSENT.test(header)) continue;
    const feature = ABSENT_FEATURES.find(({ prefix }) => header.startsWith(prefix));
    if (feature && headers.get(header)) throw notImplemented(feature.name, { Header: header });
  }
}
