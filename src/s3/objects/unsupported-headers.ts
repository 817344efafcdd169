/** Headers that ask for something that Bunker lacks. Ignoring one would give a wrong result that looks like a right one. */
import { asksToUnpack, SNOWBALL_HEADER } from "../../services/remote/portable-version.ts";
import { notImplemented } from "../errors.ts";
import type { S3Request } from "../operation.ts";

type Asking = Pick<S3Request, "key" | "query">;

interface Feature {
  /** The starts of the names of its headers, as a pattern. */
  names: string;
  name: string;
  /** Without it, any value on any operation asks for the feature. */
  isAsked?(value: string, api: string, request: Asking): boolean;
}

/** MinIO takes what follows this in a key for a path within the archive. */
const INSIDE_ZIP = ".zip/";

const ABSENT_FEATURES: readonly Feature[] = [
  { names: "x-amz-write-offset-bytes", name: "appending to objects" },
  { names: "x-amz-checksum-(md5|sha512|xxhash)", name: "this checksum algorithm" },
  { names: "x-amz-if-match-initiated-time", name: "aborting an upload on a condition" },
  { names: "x-amz-bucket-namespace", name: "bucket namespaces", isAsked: (value) => value !== "global" },
  {
    names: "if-unmodified-since$",
    name: "If-Unmodified-Since on a write or a delete. Use If-Match",
    isAsked: (_, api) => /^((Put|Copy|Delete)Object|(Create|Complete)MultipartUpload)$/.test(api),
  },
  {
    names: `${SNOWBALL_HEADER}$`,
    name: "unpacking a snowball archive. Upload its files one by one, or leave out this metadata to store the archive",
    // MinIO too stores it as plain metadata on anything else, so what has it can be copied, imported and replicated.
    isAsked: (value, api) => api === "PutObject" && asksToUnpack(value),
  },
  {
    names: "x-minio-extract$",
    name: "reading inside zip files",
    isAsked: (value, api, { key, query }) =>
      value === "true" &&
      /^(GetObject|HeadObject|ListObjectsV2)$/.test(api) &&
      (key || query.get("prefix") || "").includes(INSIDE_ZIP),
  },
  { names: "x-minio-source-(deletemarker|replication)", name: "being the target of MinIO's replication" },
  { names: "x-minio-meta-", name: "metadata under x-minio-meta-. Use x-amz-meta-" },
  { names: "x-minio-fanout-list", name: "writing one upload to several keys" },
];

const PATTERNS = ABSENT_FEATURES.map(({ names }) => new RegExp(`^${names}`));
const ANY_ABSENT = new RegExp(`^(?:${ABSENT_FEATURES.map(({ names }) => names).join("|")})`);

export function refuseUnsupportedHeader(header: string, value: string, api: string, request: Asking): void {
  if (value === "" || !ANY_ABSENT.test(header)) return;
  const feature = ABSENT_FEATURES[PATTERNS.findIndex((pattern) => pattern.test(header))];
  if (feature && (feature.isAsked?.(value, api, request) ?? true))
    throw notImplemented(feature.name, { Header: header });
}

export function refuseUnsupportedHeaders(headers: ReadonlyMap<string, string>, api: string, request: Asking): void {
  for (const [header, value] of headers) refuseUnsupportedHeader(header, value, api, request);
}
