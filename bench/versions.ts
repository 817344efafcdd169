/** A key with many versions against keys with one, in the same bucket of one node with four drives. */

import type { Connection } from "./client.ts";
import { type BenchOptions, BUCKET, BUNKER, Deployment } from "./deployment.ts";
import { compare, KIB, rate, runRound, under } from "./load.ts";
import { Objects } from "./objects.ts";
import { type Row, timesPeer } from "./report.ts";

const BODY = { block: Buffer.alloc(4 * KIB, "version"), bytes: 4 * KIB };
const ENABLE = Buffer.from("<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>");
/** The runs of one server differ by about this much. */
const AS_QUICK = 0.85;

export async function benchVersions(options: BenchOptions): Promise<Row[]> {
  const versions = options.quick ? 50 : 10_000;
  await using deployment = await Deployment.create(BUNKER, options.dir);
  using admin = await deployment.connect(0);
  await admin.send({
    method: "PUT",
    path: BUCKET,
    query: "versioning=",
    body: { block: ENABLE, bytes: ENABLE.length },
  });
  const put = async (connection: Connection, key: string): Promise<void> =>
    void (await connection.send({ method: "PUT", path: `${BUCKET}/${key}`, body: BODY }));
  await runRound(deployment, { clients: 4, operations: versions }, (connection) => put(connection, "many"));
  await put(admin, "one");

  const [many, one] = [new Objects(deployment, BODY.bytes), new Objects(deployment, BODY.bytes)];
  const keyOf = (side: Objects): string => (side === many ? "many" : "one");
  const operations: Record<string, (side: Objects, connection: Connection) => Promise<unknown>> = {
    GET: (side, connection) => connection.send({ method: "GET", path: `${BUCKET}/${keyOf(side)}` }),
    PUT: (side, connection) => put(connection, side === many ? "many" : `new-${side.count++}`),
    List: (side, connection) =>
      connection.send({ method: "GET", path: BUCKET, query: `list-type=2&prefix=${keyOf(side)}` }),
  };
  const rows: Row[] = [];
  for (const [verb, operation] of Object.entries(operations)) {
    const name = `${verb}, ${versions.toLocaleString("en-US")} versions`;
    const round = under(
      { clients: 1, seconds: options.quick ? 0.1 : 2 },
      (side) => (connection) => operation(side, connection),
    );
    rows.push(await compare([many, one], { name, round, ...rate("requests/s"), target: timesPeer(AS_QUICK) }, options));
  }
  return rows;
}
