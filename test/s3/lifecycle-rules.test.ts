import { expect, test } from "bun:test";
import { parseRules } from "../../src/s3/rules/lifecycle.ts";
import { parseXml } from "../../src/s3/xml/input.ts";

const ROOT = "LifecycleConfiguration";
const parse = (rules) => parseRules(parseXml(Buffer.from(`<${ROOT}>${rules}</${ROOT}>`), ROOT));
const rule = (body) => `<Rule><Status>Enabled</Status>${body}</Rule>`;
const expire = (body) => `<Expiration>${body}</Expiration>`;
const DAYS = expire("<Days>1</Days>");
const filtered = (filter, action = DAYS) => rule(`<Filter>${filter}</Filter>${action}`);
const noncurrent = (body) => rule(`<NoncurrentVersionExpiration>${body}</NoncurrentVersionExpiration>`);
const TAG = "<Tag><Key>k</Key><Value>v</Value></Tag>";
const MARKERS = "<ExpiredObjectDeleteMarker>true</ExpiredObjectDeleteMarker>";
const ABORT =
  "<AbortIncompleteMultipartUpload><DaysAfterInitiation>1</DaysAfterInitiation></AbortIncompleteMultipartUpload>";
const BELOW_5 = "<ObjectSizeLessThan>5</ObjectSizeLessThan>";

const REFUSED = {
  MalformedXML: {
    "no rules": "",
    "1,001 rules": rule(DAYS).repeat(1001),
    "a status in lower case": `<Rule><Status>enabled</Status>${DAYS}</Rule>`,
    "a misspelt filter": rule(`<Filtre><Prefix>a</Prefix></Filtre>${DAYS}`),
    "a misspelt condition": filtered("<prefix>a</prefix>"),
    "a prefix with no element": filtered("logs/"),
    "a prefix with no element in And": filtered(`<And>logs/${TAG}</And>`),
    "two conditions without And": filtered(`<Prefix>a</Prefix>${TAG}`),
    "an empty And": filtered("<And/>"),
    "both forms of filter": rule(`<Prefix>a</Prefix><Filter>${TAG}</Filter>${DAYS}`),
    "an empty expiration": rule(expire("")),
    "days and a date": rule(expire("<Days>1</Days><Date>2030-01-01</Date>")),
    "days and markers": rule(expire(`<Days>1</Days>${MARKERS}`)),
    "part of a day": rule(expire("<Days>1.5</Days>")),
    "30 February": rule(expire("<Date>2030-02-30T00:00:00Z</Date>")),
    "a date in words": rule(expire("<Date>1 May 2030</Date>")),
    "an empty noncurrent expiration": noncurrent(""),
  },
  InvalidArgument: {
    "a long id": rule(`<ID>${"a".repeat(256)}</ID>${DAYS}`),
    "one id twice": rule(`<ID>a</ID>${DAYS}`).repeat(2),
    "no days": rule(expire("<Days>0</Days>")),
    "a date at noon": rule(expire("<Date>2030-01-01T12:00:00Z</Date>")),
    "101 versions": noncurrent("<NewerNoncurrentVersions>101</NewerNoncurrentVersions>"),
  },
  InvalidRequest: {
    "no action": rule("<Filter/>"),
    "one tag twice": filtered(`<And>${TAG}${TAG}</And>`),
    "crossed sizes": filtered(`<And><ObjectSizeGreaterThan>5</ObjectSizeGreaterThan>${BELOW_5}</And>`),
    "markers by tag": filtered(TAG, expire(MARKERS)),
    "uploads by size": filtered(BELOW_5, ABORT),
  },
  NotImplemented: {
    DelMarkerExpiration: rule("<DelMarkerExpiration><Days>1</Days></DelMarkerExpiration>"),
    ExpiredObjectAllVersions: rule(expire("<Days>1</Days><ExpiredObjectAllVersions>true</ExpiredObjectAllVersions>")),
  },
};

for (const [code, cases] of Object.entries(REFUSED)) {
  test.each(Object.entries(cases))(`%s: ${code}`, (_, xml) => {
    expect(() => parse(xml)).toThrow(expect.objectContaining({ code }));
  });
}

test("a rule of the older form keeps its prefix when mc writes it back", () => {
  const [parsed] = parse(rule(`<Filter><Prefix></Prefix></Filter><Prefix>logs/</Prefix>${DAYS}`));
  expect(parsed).toMatchObject({ filter: { prefix: "logs/" }, writtenAs: "Prefix" });
});
