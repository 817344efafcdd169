/**
 * A version id has the form of a UUID, as MinIO's do. It is the stamp of the version's write with every bit inverted,
 * so that the newest version of a key sorts first, and then a CRC-32 of that.
 */
import type { VersionRecord } from "./record.ts";
import { NULL_VERSION, type Position } from "./slot.ts";

const DIGITS = "0123456789abcdef";
const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

export function isVersionId(text: string): boolean {
  return UUID.test(text);
}

function invert(digits: string): string {
  return digits.replace(/./g, (digit) => DIGITS.charAt(15 - DIGITS.indexOf(digit)));
}

export function versionIdOf(stamp: string): string {
  const inverted = invert(stamp);
  const all = inverted + Bun.hash.crc32(inverted).toString(16).padStart(8, "0");
  return all.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

/** `versionId` must be one of ours. */
export function stampOf(versionId: string): string {
  return invert(versionId.replaceAll("-", "").slice(0, 24));
}

/** Whether an id was made by another kind of store. Such a version has a slot under one of ours, and this as its alias. */
export function isAlias(version: string): boolean {
  return version !== NULL_VERSION && versionIdOf(stampOf(version)) !== version;
}

/** Where a version stands among those of its key, newest first. The null version has no id to say so. */
export function rankOf({ version, record }: Position & { record: VersionRecord }): string {
  return version === NULL_VERSION ? (record.rank ?? versionIdOf(record.born)) : version;
}
