/** What a reply's headers say of a version. MinIO stores its metadata under the same names. */
import { decodeHeaderValue } from "../../common/header-text.ts";
import type { RemoteHeaders } from "../remote/errors.ts";
import { type Description, Unmovable } from "./source.ts";

type Attributes = Pick<Description, "headers" | "storageClass" | "retention" | "legalHold" | "omissions">;

const KEPT =
  /^(cache-control|content-(disposition|encoding|language|type)|expires|x-amz-(meta-.*|website-redirect-location))$/;
/** MinIO hides these, which old clients filled with facts about the plaintext. */
const HIDDEN = /^x-amz-meta-x-amz-unencrypted-content-(length|md5)$/;

function retentionOf(headers: RemoteHeaders): Attributes["retention"] {
  const mode = headers["x-amz-object-lock-mode"]?.toUpperCase();
  if (!mode) return undefined;
  const until = Date.parse(headers["x-amz-object-lock-retain-until-date"] ?? "");
  if ((mode === "GOVERNANCE" || mode === "COMPLIANCE") && !Number.isNaN(until)) return { mode, until };
  throw new Unmovable("Its retention cannot be understood.");
}

export function attributesOf(headers: RemoteHeaders): Attributes {
  const names = Object.keys(headers);
  const kept = names.filter((name) => KEPT.test(name) && !HIDDEN.test(name));
  const hold = headers["x-amz-object-lock-legal-hold"];
  return {
    headers: Object.fromEntries(kept.map((name) => [name, decodeHeaderValue(headers[name] ?? "")])),
    storageClass: headers["x-amz-storage-class"] === "REDUCED_REDUNDANCY" ? "REDUCED_REDUNDANCY" : "STANDARD",
    retention: retentionOf(headers),
    legalHold: hold ? hold.toUpperCase() === "ON" : undefined,
    omissions: names
      .filter((name) => name.startsWith("x-minio-meta-"))
      .map((name) => `It was moved without ${name}: only metadata that begins with x-amz-meta- is kept.`),
  };
}

export function unquoted(etag = ""): string {
  return etag.replace(/^"(.*)"$/, "$1");
}
