// biome-ignore-all lint/suspicious/noTemplateCurlyInString: policies write their variables this way
/** Seeded mutations of valid input. `FUZZ_SCALE` multiplies the number of runs, and `FUZZ_SEED` picks other ones. */
import { setDefaultTimeout } from "bun:test";
import * as fc from "fast-check";

const SCALE = Number(process.env.FUZZ_SCALE ?? 1);
const SEED = Number(process.env.FUZZ_SEED ?? 1);
if (!(SCALE > 0) || !Number.isInteger(SEED)) throw new Error("FUZZ_SCALE and FUZZ_SEED must be numbers.");

/** Call it in each file. A parser that hangs runs into this limit. */
export const allowForScale = () => setDefaultTimeout(60_000 * Math.max(SCALE, 1));

export const runs = (count: number) => ({ seed: SEED, numRuns: Math.ceil(count * SCALE) });

/** The values that parsers tend to forget. */
const AWKWARD = [
  ...["", " ", "0", "-0", "-1", "1.5", "1e9", "0x10", "NaN", "Infinity", "2147483648", "999999999999999"],
  ...["9007199254740993", "9".repeat(400), "true", "null", "undefined", "__proto__", "constructor", "toString"],
  ...["%", "%00", "%ff", "%ed%a0%80", "+", "*", "?", "/", "//", "..", "\\", '"', "'", ",", ";", "=", "&", ":", "$&"],
  ...["${", "${}", "${aws:username}", "{", "}", "[", "(", "<", "]]>", "&#0;", "&#xD800;", "&#13;&#10;", "&lol;"],
  ...["é", "İ", "🗄", "\ufeff", "\uffff", "\u2028", "\ud800", "\t", "\0", "\x7f", "\r\n", "\n", "a".repeat(1025)],
  ...["0000-00-00T00:00:00Z", "2030-02-30T25:61:61Z", "9999-12-31T00:00:00Z", "+275760-09-13T00:00:00Z"],
  ...["Thu, 01 Jan 1970 00:00:00 GMT", "Sat, 13 Sep 275760 00:00:00 GMT", "e30=", "bnVsbA==", "::/999"],
];
export const awkward = fc.constantFrom(...AWKWARD);

/** Unlike `fc.nat`, it does not favour small numbers, which would damage only the start of an input. */
export const place = fc.noBias(fc.nat(1_000_000));

const splice = (bytes: Buffer, start: number, length: number, added: Uint8Array | string = "") =>
  Buffer.concat([bytes.subarray(0, start), Buffer.from(added), bytes.subarray(start + length)]);

function replaceMatch(bytes: Buffer, pattern: RegExp, pick: number, replace: (match: string) => Uint8Array | string) {
  const matches = [...bytes.toString("latin1").matchAll(pattern)];
  const match = matches[pick % matches.length];
  return match ? splice(bytes, match.index, match[0].length, replace(match[0])) : bytes;
}

type Edit = (bytes: Buffer, pick: number, byte: number, text: string) => Buffer;

const atByte =
  (edit: Edit): Edit =>
  (bytes, pick, byte, text) =>
    edit(bytes, pick % (bytes.length + 1), byte, text);

const BYTE_EDITS: Edit[] = [
  atByte((bytes, at, byte) => splice(bytes, at, 1, Uint8Array.of(byte))),
  atByte((bytes, at, byte) => splice(bytes, at, 1 + (byte % 16))),
  atByte((bytes, at, byte) => splice(bytes, at, 0, bytes.subarray(at, at + byte))),
  atByte((bytes, at, _, text) => splice(bytes, at, 0, text)),
  atByte((bytes, at) => bytes.subarray(0, at)),
  (bytes, pick, _, text) => replaceMatch(bytes, /\w+/g, pick, () => text),
  (bytes, pick, _, text) => replaceMatch(bytes, /\d+/g, pick, () => text),
];

const ELEMENT = /<(\w+)>[^<]*<\/\1>|<(\w+)>(<(\w+)>[^<]*<\/\4>)+<\/\2>/g;
const LEAF = /<(\w+)>[^<]*<\/\1>/g;

/** These mostly leave a document well-formed, and so reach the code behind the XML parser. */
const XML_EDITS: Edit[] = [
  (bytes, pick, _, text) => replaceMatch(bytes, /(?<=<\w+>)[^<]+/g, pick, () => text),
  (bytes, pick, _, text) => replaceMatch(bytes, /(?<=<\w+>)[^<]+/g, pick, (old) => old + text),
  (bytes, pick, byte) => replaceMatch(bytes, byte % 2 ? ELEMENT : LEAF, pick, () => ""),
  (bytes, pick, byte) => replaceMatch(bytes, byte % 2 ? ELEMENT : LEAF, pick, (old) => old + old),
  (bytes, pick) => replaceMatch(bytes, ELEMENT, pick, (old) => `${/<\w+/.exec(old)[0]}/>`),
];

function edited(original: Uint8Array | string, edits: Edit[]) {
  const step = fc.tuple(fc.noBias(fc.constantFrom(...edits)), place, fc.noBias(fc.nat(255)), fc.noBias(awkward));
  const steps = fc.oneof(fc.tuple(step), fc.array(step, { minLength: 1, maxLength: 4 }));
  return steps.map((list) => list.reduce((bytes, [edit, ...how]) => edit(bytes, ...how), Buffer.from(original)));
}

export const damagedBytes = (original: Uint8Array | string) => edited(original, BYTE_EDITS);

export const damagedText = (original: string) => fc.oneof(damagedBytes(original).map(String), awkward);

export const damagedXml = (original: string) =>
  fc.oneof({ arbitrary: edited(original, XML_EDITS), weight: 4 }, { arbitrary: damagedBytes(original), weight: 1 });

function pathsIn(value: unknown): string[][] {
  const children =
    typeof value === "object" && value !== null && !ArrayBuffer.isView(value) ? Object.entries(value) : [];
  return [[], ...children.flatMap(([name, child]) => pathsIn(child).map((path) => [name, ...path]))];
}

function replaced(value, [name, ...rest]: string[], replace: (old: unknown) => unknown) {
  if (name === undefined) return replace(value);
  return Object.assign(structuredClone(value), { [name]: replaced(value[name], rest, replace) });
}

/** The tree with one node dropped, renamed, or swapped for a value of any type. */
export function damagedTree(original: unknown) {
  const strangers = [undefined, null, true, 0, -1, 1.5, 2 ** 53, [], [[]], [null], {}, { toString: 0 }, { "": {} }];
  const change = fc.oneof(
    fc.oneof(fc.constantFrom(...strangers), awkward).map((value) => () => value),
    awkward.map((text) => (old) => (typeof old === "string" ? old + text : { [text]: old })),
    fc.constant((old) => [old, old]),
  );
  const path = fc.constantFrom(...pathsIn(original));
  return fc.noBias(fc.tuple(path, change)).map(([at, replace]) => replaced(original, at, replace));
}

export function damagedJson(original: unknown) {
  const asJson = (tree: unknown) => Buffer.from(JSON.stringify(tree) ?? "");
  const [tree, bytes] = [damagedTree(original).map(asJson), damagedBytes(asJson(original))];
  return fc.oneof({ arbitrary: tree, weight: 3 }, { arbitrary: bytes, weight: 1 });
}

/** Fails on an error that is not typed, and if nothing was refused, since the input then missed the parser. */
export async function expectTypedErrors<Input>(
  inputs: fc.Arbitrary<Input>,
  count: number,
  isTyped: (error: unknown) => boolean,
  parse: (input: Input) => unknown,
) {
  let refused = 0;
  const property = fc.asyncProperty(inputs, async (input) => {
    try {
      await parse(input);
    } catch (error) {
      if (!isTyped(error)) throw error;
      refused++;
    }
  });
  await fc.assert(property, { ...runs(count), includeErrorInReport: true });
  if (refused === 0) throw new Error("No input was refused.");
}
