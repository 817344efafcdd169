/** Distinguished names (RFC 4514). A directory takes many spellings for one name, and a policy must hold for all. */

const MAX_LENGTH = 2048;
/** `type=value`, and then the comma or plus that follows. */
const ATTRIBUTE = /\s*([a-z][\w-]*|\d[\d.]*)\s*=((?:\\.|[^\\,+])*)(,|\+|$)/gisy;
const ESCAPES = /((?:\\[0-9a-f]{2})+)|\\(.)/gis;

/** As directories compare names: without regard to case, or to the number of spaces. */
export function foldName(text: string): string {
  return text.normalize("NFKC").toLowerCase().replace(/\s+/g, " ").trim();
}

function normalizeValue(written: string): string {
  const value = written.replace(ESCAPES, (_escape, hex: string | undefined, character: string) =>
    hex ? Buffer.from(hex.replaceAll("\\", ""), "hex").toString() : character,
  );
  return foldName(value).replace(/["+,;<>\\]|^#/g, "\\$&");
}

/** Undefined when the text is not a DN. */
function relativeNames(text: string): string[] | undefined {
  if (text.length > MAX_LENGTH) return undefined;
  const names: string[] = [];
  let attributes: string[] = [];
  for (const [, type = "", value = "", next] of text.matchAll(ATTRIBUTE)) {
    attributes.push(`${type.toLowerCase()}=${normalizeValue(value)}`);
    if (next === "+") continue;
    names.push(attributes.sort().join("+"));
    if (next === "") return names;
    attributes = [];
  }
  return undefined;
}

/** The one spelling that is stored and compared. Undefined when the text is not a DN. */
export function normalizeDn(text: string): string | undefined {
  return relativeNames(text)?.join(",");
}

export function isUnder(dn: string, base: string): boolean {
  const ending = relativeNames(base);
  return ending !== undefined && Bun.deepEquals(relativeNames(dn)?.slice(-ending.length), ending);
}
