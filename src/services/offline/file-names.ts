/** Any key can be a path, with changes only to what a filesystem would refuse or misread. */

const MAX_NAME_BYTES = 255;
const HASH_DIGITS = 16;

export function hashedName(text: string): string {
  return Bun.SHA256.hash(text, "hex");
}

/** Cuts a name that is too long, and ends it with a hash of the whole. */
export function fitName(name: string): string {
  if (Buffer.byteLength(name) <= MAX_NAME_BYTES) return name;
  const { read } = new TextEncoder().encodeInto(name, new Uint8Array(MAX_NAME_BYTES - HASH_DIGITS - 1));
  return `${name.slice(0, read)}%${hashedName(name).slice(0, HASH_DIGITS)}`;
}

/** One level of a path, which can lead nowhere but down. Two segments may get the same name. */
export function safeName(segment: string): string {
  if (segment === "") return "%";
  if (segment === "." || segment === "..") return segment.replaceAll(".", "%2E");
  return fitName(segment.replace(/[\p{Cc}/]/gu, encodeURIComponent));
}
