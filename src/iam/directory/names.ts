import { randomInt } from "node:crypto";
import { IdentityError } from "../errors.ts";
import { isSiteKey } from "../keyring.ts";

const MAX_NAME_LENGTH = 128;
const MIN_KEY_LENGTH = 3;
const SECRET_LENGTHS = { min: 8, max: 256 };
const CAPITALS = "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789";

/** Commas separate names in lists and in signatures, and a name with an equals sign could pass for an LDAP DN. */
const NAME = /^(?!\s)[^,=\p{Cc}\p{Cs}]+(?<!\s)$/u;
const NAME_RULE = "with no comma, equals sign or control character, and no space at either end";

export function isName(name: string): boolean {
  return name.length <= MAX_NAME_LENGTH && NAME.test(name);
}

export function checkAccessKey(name: string): void {
  if (isName(name) && name.length >= MIN_KEY_LENGTH) return;
  const rule = `${MIN_KEY_LENGTH} to ${MAX_NAME_LENGTH} characters, ${NAME_RULE}`;
  throw new IdentityError("XMinioAdminInvalidAccessKey", `A user's name or an access key has ${rule}.`);
}

export function checkNewAccessKey(name: string): void {
  checkAccessKey(name);
  if (isSiteKey(name)) throw new IdentityError("XMinioAdminInvalidAccessKey", "That name is kept for a linked site.");
}

export function checkName(kind: "group" | "policy", name: string): void {
  if (isName(name)) return;
  const code = kind === "group" ? "XMinioInvalidGroupName" : "XMinioAdminInvalidArgument";
  throw new IdentityError(code, `A ${kind}'s name has 1 to ${MAX_NAME_LENGTH} characters, ${NAME_RULE}.`);
}

export function checkSecretKey(secretKey: string): void {
  const { min, max } = SECRET_LENGTHS;
  if (secretKey.length >= min && secretKey.length <= max) return;
  throw new IdentityError("XMinioAdminInvalidSecretKey", `A secret key has ${min} to ${max} characters.`);
}

/** Letters and digits need no quoting anywhere. */
export function randomText(length: number, alphabet: string = CAPITALS): string {
  return Array.from({ length }, () => alphabet.charAt(randomInt(alphabet.length))).join("");
}

export function randomSecretKey(): string {
  return randomText(40, `${CAPITALS}abcdefghijklmnopqrstuvwxyz`);
}

/** From text with commas, or a list of such. Anything else names none. */
export function policyNames(value: unknown): string[] {
  const names = [value].flat().flatMap((text) => (typeof text === "string" ? text.split(",") : []));
  return [...new Set(names.map((name) => name.trim()))].filter((name) => name !== "");
}
