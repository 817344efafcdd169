import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { SUBSYSTEMS } from "../../src/node/subsystems.ts";
import { AUDIT_WEBHOOK } from "../../src/services/audit/subsystems.ts";
import { readDocument, writeDocument } from "../../src/services/config/document.ts";
import { resolve } from "../../src/services/config/resolve.ts";
import { parseAssignments, renderPair } from "../../src/services/config/text.ts";

const NO_KEY = { seal: () => undefined, open: (text) => text };
const textsOf = (line: string) => parseAssignments(SUBSYSTEMS, line)[0].texts;

test.each([
  ["audit_webhook auth_token=Bearer abc== batch_size=2", { auth_token: "Bearer abc==", batch_size: "2" }],
  ['audit_webhook  auth_token="a endpoint=b"\tbatch_size= ', { auth_token: "a endpoint=b", batch_size: "" }],
  ["audit_webhook auth_token=Basic dXM=", { auth_token: "Basic dXM=" }],
  ["audit_webhook endpoint=http://h/?a=b&c=d", { endpoint: "http://h/?a=b&c=d" }],
  ["site comment=cn=a, ou=b region='x'", { comment: "cn=a, ou=b", region: "x" }],
  ["audit_webhook auth_token= client_cert= batch_size=2 max_retry=0", { auth_token: "", batch_size: "2" }],
  ["identity_ldap server_addr=h:1 srv_record_name= server_insecure=on", { server_addr: "h:1", server_insecure: "on" }],
  ["identity_openid:a client_secret=s vendor= user_id_claim= ", { client_secret: "s" }],
])("reads %s", (line, texts) => expect(textsOf(line)).toEqual(texts));

test.each([
  ["subnet api_key=x", "unknown sub-system subnet"],
  ["site region=a regoin=b", "site has no key regoin. It has: region."],
  ["identity_openid vendor=keycloak", "does not support MinIO's identity_openid vendor"],
  ["site region=a region=b", "twice"],
  ["site constructor=a", "no key constructor"],
  ["site:second region=a", "no named targets"],
  ["audit_webhook:a/b enable=off", "A target's name"],
  ['site region="a', "not closed"],
  ["# note\n\nsite mars", "Line 3: site must be followed by key=value pairs."],
])("refuses %j", (text, message) => expect(() => textsOf(text)).toThrow(message));

test("whatever can be set is exported so that it reads the same", () => {
  const written = fc
    .array(fc.constantFrom('"', "'", " ", ",", "a", "=", "region=", "x=", "#"))
    .map((all) => all.join(""));
  const roundTrip = fc.property(written, (text) => {
    let texts: Record<string, string>;
    try {
      texts = textsOf(`site comment=${text}`);
    } catch {
      return fc.pre(false);
    }
    expect(textsOf(`site ${renderPair("comment", texts.comment)} region=r`).comment).toBe(texts.comment);
  });
  fc.assert(roundTrip, { seed: 1, numRuns: 2000 });
});

test("variables beat what is stored, and set up a target only with ENABLE", () => {
  const given = { ENDPOINT_one: "http://v/", ENDPOINT_Two: "http://w/", ENABLE_Two: "on", ENDPOINT_off: "http://x/" };
  const variables = Object.fromEntries(
    Object.entries(given).map(([name, text]) => [`AUDIT_WEBHOOK_${name}`, { text, source: name }]),
  );
  const stored = new Map([["one", { enable: "on", endpoint: "http://stored/", batch_size: "7" }]]);
  const targets = [...resolve(AUDIT_WEBHOOK, stored, variables)];
  expect(targets.map(([name, { endpoint, batch_size }]) => [name, endpoint, batch_size])).toEqual([
    ["Two", "http://w/", 1],
    ["one", "http://v/", 7],
  ]);
});

test("an older document is migrated, and a newer one refused", () => {
  const entries = [{ subsystem: "region", target: "_", key: "name", text: "mars-1" }];
  const migrations = [
    (all) => all.map((one) => ({ ...one, subsystem: "site" })),
    (all) => all.map((one) => ({ ...one, key: "region" })),
  ];
  expect(readDocument({ version: 1, entries }, NO_KEY, migrations).get("site").get("_")).toEqual({ region: "mars-1" });
  expect([...readDocument({ version: 2, entries }, NO_KEY, migrations).keys()]).toEqual(["region"]);
  expect(() => readDocument({ version: 2, entries }, NO_KEY)).toThrow("needs a later release");
});

test("what a later release stored is carried along", () => {
  const document = { version: 1, entries: [{ subsystem: "later", target: "a", key: "b", text: "c" }] };
  expect(writeDocument(readDocument(document, NO_KEY), SUBSYSTEMS, NO_KEY)).toEqual(document);
});
