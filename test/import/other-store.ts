/** A stand-in for an S3 store that is neither MinIO nor Bunker: ids that are no UUIDs, times to the second, short pages. */
import { hash } from "node:crypto";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";

export interface OtherVersion {
  key: string;
  id: string;
  /** A delete marker has none. */
  body?: Buffer;
  etag?: string;
  headers?: Record<string, string>;
  isPublic?: boolean;
  time?: Date;
  /** It is listed, and answered with 404. */
  isLost?: boolean;
  /** Its next download ends after so many bytes: by a break, or by never going on. */
  fault?: { after: number; kind: "break" | "hang" };
}

const TIME = new Date("2024-05-06T07:08:09Z");
const PAGE = 2;

const tag = (name: string, ...content: unknown[]) => `<${name}>${content.join("")}</${name}>`;
const etagOf = ({ etag, body }: OtherVersion) => `"${etag ?? hash("md5", body)}"`;

/** `versions` are those of its bucket `other`, by key and newest first. */
export async function startOtherStore(versions: OtherVersion[]) {
  const requests: string[] = [];

  function listing(query: URLSearchParams) {
    const all = versions.filter(({ key }) => key.startsWith(query.get("prefix") ?? ""));
    const start = all.findIndex(({ id }) => id === query.get("version-id-marker")) + 1;
    const page = all.slice(start, start + PAGE);
    const entry = (version: OtherVersion) =>
      tag(
        version.body ? "Version" : "DeleteMarker",
        tag("Key", encodeURIComponent(version.key).replaceAll("%20", "+")),
        tag("VersionId", version.id),
        tag("IsLatest", all.find(({ key }) => key === version.key) === version),
        tag("LastModified", (version.time ?? TIME).toISOString()),
        version.body ? tag("Size", version.body.length) : "",
      );
    const next =
      tag("NextKeyMarker", encodeURIComponent(page.at(-1)?.key)) + tag("NextVersionIdMarker", page.at(-1)?.id);
    return tag(
      "ListVersionsResult",
      tag("EncodingType", "url"),
      tag("IsTruncated", start + PAGE < all.length),
      next,
      ...page.map(entry),
    );
  }

  const server = createServer((request, response) => {
    const { pathname, searchParams: query } = new URL(request.url, "http://store");
    requests.push(`${request.method} ${decodeURIComponent(pathname)}${query.size > 1 ? "?" : ""}`);
    const refuse = (status: number, code: string, more = "") =>
      response.writeHead(status).end(tag("Error", tag("Code", code), more));
    if (!request.headers.authorization.includes("/eu-west-9/"))
      return refuse(400, "AuthorizationHeaderMalformed", tag("Region", "eu-west-9"));
    if (pathname === "/")
      return response.end(tag("ListAllMyBucketsResult", tag("Buckets", tag("Bucket", tag("Name", "other")))));
    if (pathname === "/other") {
      if (query.has("versions")) return response.end(listing(query));
      if (query.has("list-type")) return response.end("<ListBucketResult/>");
      if (query.has("versioning")) return response.end(tag("VersioningConfiguration", tag("Status", "Enabled")));
      if (query.has("logging"))
        return response.end(tag("BucketLoggingStatus", tag("LoggingEnabled", tag("TargetBucket", "logs"))));
      return refuse(501, "NotImplemented");
    }
    const version = versions.find(({ id }) => id === query.get("versionId"));
    if (!version || version.isLost) return refuse(404, "NoSuchKey");
    if (query.has("tagging"))
      return response.end(tag("Tagging", tag("TagSet", tag("Tag", tag("Key", "id"), tag("Value", version.id)))));
    if (query.has("acl")) {
      const grant = tag("Grant", tag("Grantee", version.isPublic ? tag("URI", "AllUsers") : tag("ID", "me")));
      return response.end(tag("AccessControlPolicy", tag("Owner", tag("ID", "me")), tag("AccessControlList", grant)));
    }
    const start = Number(/^bytes=(\d+)-$/.exec(request.headers.range ?? "")?.[1] ?? 0);
    const body = version.body.subarray(start);
    const headers = {
      etag: etagOf(version),
      "last-modified": (version.time ?? TIME).toUTCString(),
      "content-length": body.length,
      ...version.headers,
    };
    response.writeHead(start > 0 ? 206 : 200, headers);
    const { fault } = version;
    if (request.method === "HEAD" || !fault) return response.end(request.method === "HEAD" ? undefined : body);
    version.fault = undefined;
    response.write(body.subarray(0, fault.after), () => fault.kind === "break" && response.socket.end());
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  return {
    endpoint: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    requests,
    [Symbol.dispose]() {
      server.closeAllConnections();
      server.close();
    },
  };
}
