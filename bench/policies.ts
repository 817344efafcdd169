/**
 * What policies cost a small GET. The client always signs with the same key. On one server that is root's. On the
 * other it is a user's, with a policy of their own and one from a group, in a bucket that has a policy too.
 */
import { mkdtempSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { allow, Person, policyOf } from "../test/e2e/iam/people.ts";
import { startServer, type TestServer } from "../test/support/server.ts";
import { ACCESS_KEY, Connection, SECRET_KEY } from "./client.ts";
import type { BenchOptions } from "./deployment.ts";
import { KIB } from "./load.ts";
import { median, type Row, timesPeer } from "./report.ts";

const CLIENTS = 32;
const OBJECTS = 256;
const WARM_UP_ROUNDS = 10;
const BUCKET = "bench";

interface Turn {
  perSecond: number;
  cpuMsEach: number;
}

const pathOf = (index: number): string => `/${BUCKET}/home/${ACCESS_KEY}/object-${index % OBJECTS}`;

async function addPolicies(root: Person): Promise<void> {
  const home = allow("s3:*Object", `${BUCKET}/home/\${aws:username}/*`);
  const projects = Array.from({ length: 10 }, (_, index) => allow(["s3:Get*", "s3:List*"], `project-${index}/*`));
  const fromOutside = { NotIpAddress: { "aws:SourceIp": ["10.0.0.0/8", "127.0.0.0/8"] } };
  const fence = { ...allow("s3:*", `${BUCKET}/*`), Effect: "Deny", Principal: "*", Condition: fromOutside };
  const user = { query: { accessKey: ACCESS_KEY }, body: { secretKey: SECRET_KEY }, encrypt: true };

  await root.admin.json("PUT", "/add-user", user);
  await root.admin.json("PUT", "/update-group-members", { body: { group: "team", members: [ACCESS_KEY] } });
  await root.putPolicy("home", home);
  await root.putPolicy("projects", ...projects);
  await root.attach({ user: ACCESS_KEY }, ["home"]);
  await root.attach({ group: "team" }, ["projects"]);
  await root.s3.putBucketPolicy({ Bucket: BUCKET, Policy: JSON.stringify(policyOf(fence)) });
}

async function connect(server: TestServer, hasPolicies: boolean, open: AsyncDisposableStack): Promise<Connection[]> {
  const root = new Person(server);
  await root.s3.createBucket({ Bucket: BUCKET });
  if (hasPolicies) await addPolicies(root);
  const connections: Connection[] = [];
  for (let client = 0; client < CLIENTS; client++) connections.push(open.use(await Connection.open(server.port)));
  const body = { block: new Uint8Array(4 * KIB), bytes: 4 * KIB };
  for (let index = 0; index < OBJECTS; index++)
    await connections[0]?.send({ method: "PUT", path: pathOf(index), body });
  return connections;
}

/** Of the main thread, where policies are checked. The scheduler counts it in nanoseconds. */
function cpuMs({ pid }: TestServer): number {
  return Number.parseInt(readFileSync(`/proc/${pid}/schedstat`, "utf8"), 10) / 1e6;
}

async function takeTurn(server: TestServer, connections: Connection[], durationMs: number): Promise<Turn> {
  const [cpuMsBefore, startMs] = [cpuMs(server), performance.now()];
  let count = 0;
  const read = async (connection: Connection): Promise<void> => {
    while (performance.now() - startMs < durationMs) await connection.send({ method: "GET", path: pathOf(count++) });
  };
  await Promise.all(connections.map(read));
  return {
    perSecond: (count / (performance.now() - startMs)) * 1000,
    cpuMsEach: (cpuMs(server) - cpuMsBefore) / count,
  };
}

/** The difference is small, so the two take many short turns, and whatever else the machine does falls on both. */
export async function benchPolicies({ dir, quick }: BenchOptions): Promise<Row[]> {
  await using open = new AsyncDisposableStack();
  const sides: { server: TestServer; connections: Connection[]; turns: Turn[] }[] = [];
  for (const hasPolicies of [true, false]) {
    const env = hasPolicies ? {} : { MINIO_ROOT_USER: ACCESS_KEY, MINIO_ROOT_PASSWORD: SECRET_KEY };
    const server = open.use(await startServer({ root: mkdtempSync(join(dir, "policies-")), env }));
    sides.push({ server, connections: await connect(server, hasPolicies, open), turns: [] });
  }
  for (let round = 0; round < WARM_UP_ROUNDS + (quick ? 1 : 41); round++) {
    for (const { server, connections, turns } of sides)
      turns.push(await takeTurn(server, connections, quick ? 20 : 400));
  }
  const medians = (field: keyof Turn): Pick<Row, "bunker" | "peer"> => {
    const [bunker = Number.NaN, peer] = sides.map(({ turns }) =>
      median(turns.slice(WARM_UP_ROUNDS).map((turn) => turn[field])),
    );
    return { bunker, peer };
  };
  const name = `4 KiB GET, ${CLIENTS} clients, three policies`;
  return [
    { name, unit: "requests/s", ...medians("perSecond"), target: timesPeer(0.9) },
    { name: `${name}: main thread's CPU`, unit: "ms each", ...medians("cpuMsEach") },
  ];
}
