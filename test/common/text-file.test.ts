import { expect, test } from "bun:test";
import { decodeText, readTextFile, TextError } from "../../src/common/text-file.ts";

const TEXT = "naïve=日本\nsecond=😀\n";
const utf16le = (text: string) => Buffer.from(text, "utf16le");

test.each([
  ["UTF-8", Buffer.from(TEXT)],
  ["UTF-8 with a mark", Buffer.from(`\uFEFF${TEXT}`)],
  ["two marked files joined", Buffer.from(TEXT.replace(/^(?=.)/gm, "\uFEFF"))],
  ["CRLF", Buffer.from(TEXT.replaceAll("\n", "\r\n"))],
  ["CR", Buffer.from(TEXT.replaceAll("\n", "\r"))],
  ["UTF-16LE with a mark", utf16le(`\uFEFF${TEXT}`)],
  ["UTF-16BE with a mark", utf16le(`\uFEFF${TEXT}`).swap16()],
  ["UTF-16LE", utf16le(TEXT)],
  ["UTF-16BE", utf16le(TEXT).swap16()],
])("decodes %s", (_, bytes) => {
  expect(decodeText(bytes)).toBe(TEXT);
});

test.each([
  ["Latin-1", Buffer.from("a\nb\nä", "latin1"), "line 3"],
  ["UTF-32", Buffer.from([0xff, 0xfe, 0, 0, 0x61, 0, 0, 0]), "line 1"],
  ["cut-off UTF-16", utf16le("\uFEFFa\nb").subarray(0, -1), "line 2"],
])("refuses %s", (_, bytes, place) => {
  expect(() => decodeText(bytes)).toThrow(TextError);
  expect(() => decodeText(bytes)).toThrow(place);
});

test("reads a file up to its limit", async () => {
  const file = Bun.file(import.meta.path);
  expect(readTextFile(import.meta.path, file.size)).toBe(await file.text());
  expect(() => readTextFile(import.meta.path, file.size - 1)).toThrow("is larger than");
});
