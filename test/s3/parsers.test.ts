import { describe, expect, test } from "bun:test";
import * as fc from "fast-check";
import { uriEncodePath } from "../../src/iam/uri-encode.ts";
import { S3Error } from "../../src/s3/errors.ts";
import { decodePath } from "../../src/s3/names.ts";
import { parseCopySource } from "../../src/s3/objects/copy-source.ts";
import { resolveRange } from "../../src/s3/objects/ranges.ts";
import { fromContinuationToken, toContinuationToken } from "../../src/s3/paging.ts";
import { createRouter } from "../../src/s3/router.ts";
import { identify, unidentified } from "../../src/s3/routing-table.ts";
import { parseXml } from "../../src/s3/xml/input.ts";
import { field, group } from "../../src/s3/xml/output.ts";

const RUNS = { seed: 3, numRuns: 500 };
const awkward = fc.constantFrom(..."/.%+?#&<>\"' \\\r\n\t\ufeff", "..", "?versionId=1", "]]>", "<!DOCTYPE");
const keys = fc.string({
  unit: fc.oneof(awkward, fc.string({ unit: "grapheme", minLength: 1, maxLength: 1 })),
  minLength: 1,
});

describe("addresses", () => {
  const route = createRouter(["example.com", "S3.example.com"], []);

  test("any key survives the path, in both styles", () => {
    fc.assert(
      fc.property(keys, (key) => {
        const path = uriEncodePath(key);
        for (const address of [
          route("GET", "localhost", `/bucket/${path}`),
          route("HEAD", "bucket.example.com", `/${path}`),
        ]) {
          expect([address.target, address.bucket, decodePath(address.key)]).toEqual(["object", "bucket", key]);
        }
      }),
      RUNS,
    );
  });

  test.each([
    ["example.com", "/", { target: "service" }],
    ["s3.example.com:9000", "/b", { target: "bucket", bucket: "b" }],
    ["[::1]:9000", "/b/", { target: "bucket", bucket: "b" }],
    ["notexample.com", "/b//", { target: "object", bucket: "b", key: "/" }],
    ["minio.example.com", "/b/k", { target: "object", bucket: "b", key: "k" }],
    ["My.Dots.s3.example.com.:443", "/", { target: "bucket", bucket: "my.dots" }],
    ["localhost", "/minio/", { target: "bucket", bucket: "minio" }],
    ["localhost", "/minions/k", { target: "object", bucket: "minions" }],
    ["localhost", "/mini/k", { target: "object", bucket: "mini" }],
    ["localhost", "/b/%ff", { target: "object", key: "%ff" }],
    ["localhost", "//k", { bucket: "" }],
    ["localhost", "/minio/k", { target: "own" }],
  ])("%s%s", (host, path, expected) => {
    expect(route("GET", host, path)).toMatchObject(expected);
  });

  test("any key survives as a copy source, and in a continuation token", () => {
    fc.assert(
      fc.property(keys, fc.constantFrom("", "/"), fc.constantFrom("", "?versionId=null"), (key, lead, version) => {
        const headers = new Map([["x-amz-copy-source", `${lead}bucket/${uriEncodePath(key)}${version}`]]);
        expect(parseCopySource(headers)).toEqual({ bucket: "bucket", key, version: version ? "" : undefined });
        expect(fromContinuationToken(toContinuationToken(key))).toBe(key);
      }),
      RUNS,
    );
  });
});

test("no sub-resource, known or not, makes a plain write", () => {
  const names = fc.oneof(
    fc.constantFrom("uploads", "delete", "torrent", "location"),
    fc.stringMatching(/^[a-w][a-zA-Z-]{1,12}$/),
  );
  fc.assert(
    fc.property(
      fc.constantFrom("PUT", "DELETE"),
      fc.constantFrom("bucket", "object"),
      names,
      (method, target, name) => {
        const query = new URLSearchParams(`x-id=Any&${name}`);
        expect(identify(method, target, query, new Map())).toBeUndefined();
        expect(unidentified(method, target, query).code).toBe("NotImplemented");
      },
    ),
    RUNS,
  );
});

test("a range selects what slicing would", () => {
  const bound = fc.option(fc.nat(12), { nil: "" });
  fc.assert(
    fc.property(bound, bound, fc.integer({ min: 1, max: 10 }), (first, last, size) => {
      const resolve = () => resolveRange(`bytes=${first}-${last}`, size);
      const all = Array.from({ length: size }, (_, index) => index);
      const wanted = all.filter((at) =>
        first === "" ? at >= size - last : at >= first && (last === "" || at <= last),
      );
      if (first === "" ? last === "" : last !== "" && last < first) expect(resolve()).toBeUndefined();
      else if (wanted.length === 0) expect(resolve).toThrow("not satisfiable");
      else expect(resolve()).toEqual({ offset: wanted[0], length: wanted.length });
    }),
    RUNS,
  );
});

describe("XML", () => {
  const keyOf = (xml: string | Buffer) => parseXml(Buffer.from(xml), "Delete").required("Key").text;

  test("any text is written so that it reads back the same", () => {
    fc.assert(
      fc.property(keys, (key) => {
        expect(keyOf(group("Delete", field("Key", key)))).toBe(key);
      }),
      RUNS,
    );
  });

  test("damage is read or refused as MalformedXML, and never a crash", () => {
    const xml = '<?xml version="1.0"?><Delete xmlns="x"><!-- c --><Key><![CDATA[a]]>&amp;</Key></Delete>';
    fc.assert(
      fc.property(fc.nat(xml.length - 1), fc.nat(255), (at, byte) => {
        try {
          expect(keyOf(Buffer.from(xml).fill(byte, at, at + 1))).toBeString();
        } catch (error) {
          expect(error).toBeInstanceOf(S3Error);
          expect(error.code).toBe("MalformedXML");
        }
      }),
      RUNS,
    );
  });

  const declared = (encoding: string) =>
    `<?xml version="1.0" encoding="${encoding}"?>\r\n<Delete>\r\n  <Key> é </Key>\r\n</Delete>\r\n`;
  test.each([
    ["a byte-order mark", `\ufeff${declared("UTF-8")}`],
    ["blank lines first", `\n\n  ${declared("UTF-8")}`],
    ["UTF-16LE", Buffer.from(`\ufeff${declared("UTF-16")}`, "utf16le")],
    ["UTF-16BE", Buffer.from(`\ufeff${declared("UTF-16")}`, "utf16le").swap16()],
    ["a declared code page", Buffer.from(declared("windows-1252"), "latin1")],
    ["UTF-8 under an old declaration", declared("ISO-8859-1")],
    ["a namespace prefix", '<s3:Delete xmlns:s3="x"><s3:Key> é </s3:Key></s3:Delete>'],
    ["a comment that mentions a DTD", "<!-- <!DOCTYPE x> --><Delete><Key> <![CDATA[é]]> </Key></Delete>"],
  ])("reads a document with %s", (_name, xml) => {
    expect(keyOf(xml)).toBe(" é ");
  });

  test.each([
    ["a DTD is not allowed", '<!-- x --><!DOCTYPE Delete [<!ENTITY e "text">]><Delete><Key>&e;</Key></Delete>'],
    ["a DTD is not allowed", Buffer.from("\ufeff<!DOCTYPE Delete><Delete/>", "utf16le")],
    ["nested more than 16 deep", `<Delete>${"<a>".repeat(16)}${"</a>".repeat(16)}</Delete>`],
    ["not valid", `<Delete>${"<a>".repeat(90_000)}${"</a>".repeat(90_000)}</Delete>`],
    ["more than 200000 tags", `<Delete>${"<a/>".repeat(200_000)}</Delete>`],
    ["not UTF-8", Buffer.from("<Delete><Key>é</Key></Delete>", "latin1")],
    ["not NO-SUCH", Buffer.from(declared("no-such"), "latin1")],
    ["must be Delete", "<Other/>"],
    ["more than one Key", "<Delete><Key>a</Key><Key>b</Key></Delete>"],
    ["not valid", ""],
  ])("refuses a document: %s", (cause, xml) => {
    expect(() => keyOf(xml)).toThrow(cause);
  });
});
