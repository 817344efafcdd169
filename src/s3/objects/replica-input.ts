/** Reads what a replica's request says of it. The sender is trusted with the version's history, and with nothing else. */
import { CHECKSUM_ALGORITHMS } from "../../codec/checksums.ts";
import { AMENDABLE } from "../../drive/record.ts";
import { NULL_VERSION } from "../../drive/slot.ts";
import { isStamp, microsecondsOf } from "../../drive/stamps.ts";
import { isAlias, isVersionId, versionIdOf } from "../../drive/version-ids.ts";
import { MANIFEST_HEADER, type Manifest } from "../../services/remote/replica-protocol.ts";
import type { Checksum, Retention } from "../../set/objects.ts";
import { S3Error } from "../errors.ts";
import type { S3Request } from "../operation.ts";
import { RETENTION_MODES } from "./object-lock.ts";

/** Later writes here must outrank a replica, so one from the far future would drag all stamps along. */
const MAX_LEAD_MS = 365 * 86_400_000;
const MAX_TIME_MS = Date.UTC(9999, 11, 31);

type Fields = Record<string, unknown>;

function invalid(cause: string): S3Error {
  return new S3Error("InvalidArgument", `${MANIFEST_HEADER} ${cause}.`, { ArgumentName: MANIFEST_HEADER });
}

function fieldsOf(name: string, value: unknown): Fields {
  if (typeof value === "object" && value !== null && !Array.isArray(value)) return value as Fields;
  throw invalid(`needs an object for ${name}`);
}

function text(name: string, value: unknown, form: RegExp): string {
  if (typeof value === "string" && form.test(value)) return value;
  throw invalid(`has no valid ${name}`);
}

function choice<Choice>(name: string, value: unknown, choices: readonly Choice[]): Choice {
  if (choices.includes(value as Choice)) return value as Choice;
  throw invalid(`has no valid ${name}`);
}

function time(name: string, value: unknown): number {
  if (Number.isInteger(value) && Number(value) >= 0 && Number(value) <= MAX_TIME_MS) return Number(value);
  throw invalid(`has no valid ${name}`);
}

function stampBefore(limitMs: number, value: unknown): string {
  if (typeof value !== "string" || !isStamp(value)) throw invalid("has no valid stamp");
  if (microsecondsOf(value) / 1000 > limitMs)
    throw invalid("has a stamp that is over a year ahead of this server's clock");
  return value;
}

function optional<Value>(value: unknown, parse: (value: unknown) => Value): Value | undefined {
  return value === undefined ? undefined : parse(value);
}

function parseChecksum(given: unknown): Checksum {
  const { algorithm, type, value } = fieldsOf("checksum", given);
  return {
    algorithm: choice("checksum algorithm", algorithm, CHECKSUM_ALGORITHMS),
    type: choice("checksum type", type, ["FULL_OBJECT", "COMPOSITE"] as const),
    value: text("checksum", value, /^[\w+/=]{1,88}(-\d{1,5})?$/),
  };
}

function parseRetention(given: unknown): Retention {
  const { mode, until } = fieldsOf("retention", given);
  return { mode: choice("retention mode", mode, RETENTION_MODES), until: time("retention date", until) };
}

function decode(header: string | undefined): Fields {
  if (header === undefined) throw invalid("is missing");
  let value: unknown;
  try {
    value = JSON.parse(Buffer.from(header, "base64").toString());
  } catch {
    throw invalid("must be JSON in base64");
  }
  return fieldsOf("itself", value);
}

/** Fields that a later release may add are ignored. */
export function parseManifest({ headers, caller }: Pick<S3Request, "headers" | "caller">): Manifest {
  const fields = decode(headers.get(MANIFEST_HEADER));
  const parseStamp = (value: unknown): string => stampBefore(caller.time + MAX_LEAD_MS, value);
  const stamp = parseStamp(fields.stamp);
  const version = text("version", fields.version, /^/);
  if (version !== NULL_VERSION && !(isVersionId(version) && (isAlias(version) || version === versionIdOf(stamp)))) {
    throw invalid("has a version id that does not fit its stamp");
  }
  const parseAmended = (value: unknown): Manifest["amended"] => {
    const stamps = fieldsOf("amended", value);
    return Object.fromEntries(AMENDABLE.flatMap((name) => (name in stamps ? [[name, parseStamp(stamps[name])]] : [])));
  };
  return {
    stamp,
    version,
    modifiedAt: time("time", fields.modifiedAt),
    etag: text("ETag", fields.etag, /^[!#-~]{0,128}$/),
    checksum: optional(fields.checksum, parseChecksum),
    amended: optional(fields.amended, parseAmended),
    retention: optional(fields.retention, parseRetention),
    legalHold: optional(fields.legalHold, (value) => choice("legal hold", value, [true, false])),
    acl: optional(fields.acl, (value) => text("ACL", value, /^\{.*\}$/s)),
    isReplica: fields.isReplica === true,
    isExact: fields.isExact === true,
    sealedKey: optional(fields.sealedKey, (value) => text("sealed key", value, /^[\w+/=]{96}$/)),
    partChecksum: optional(fields.partChecksum, parseChecksum),
  };
}
