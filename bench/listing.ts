/** A whole bucket listed by one client with ListObjectsV2, a thousand keys to a page. */

import { uriEncode } from "../src/iam/uri-encode.ts";
import type { Connection } from "./client.ts";
import { type BenchOptions, BUCKET } from "./deployment.ts";
import { compare, type Objects, runRound, sideBySide } from "./load.ts";
import { type Row, timesPeer } from "./report.ts";

const OBJECT_BYTES = 100;

async function listAll(objects: Objects, connection: Connection): Promise<void> {
  let keyCount = 0;
  let token: string | undefined;
  do {
    const query = `${token ? `continuation-token=${uriEncode(token)}&` : ""}list-type=2`;
    const { text } = await connection.send({ method: "GET", path: BUCKET, query, keep: true });
    for (let at = text.indexOf("<Key>"); at !== -1; at = text.indexOf("<Key>", at + 1)) keyCount++;
    token = /<NextContinuationToken>([^<]+)/.exec(text)?.[1];
  } while (token && keyCount <= objects.count);
  if (keyCount !== objects.count) throw new Error(`The listing has ${keyCount} keys instead of ${objects.count}`);
}

export function benchListing(options: BenchOptions): Promise<Row[]> {
  const keyCount = options.quick ? 1100 : 100_000;
  return sideBySide(options, 1, OBJECT_BYTES, async (sides) => {
    for (const side of sides) await runRound(side.deployment, { clients: 32, operations: keyCount }, side.put);
    const listing = {
      name: `List ${keyCount.toLocaleString("en-US")} keys`,
      load: { clients: 1, operations: 1 },
      operation: listAll,
      unit: "keys/s",
      unitsPerOperation: keyCount,
      target: timesPeer(5),
    };
    return compare(sides, listing, options);
  });
}
