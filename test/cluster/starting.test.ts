import { expect } from "bun:test";
import { cpSync, existsSync, readdirSync, renameSync } from "node:fs";
import { join } from "node:path";
import { planCluster, type TestCluster } from "../support/cluster.ts";
import { Contents, clientOf, LARGE, outcomeOf } from "../support/contents.ts";
import { formatOf, snapshot, systemFile, untilFilled, untilSettled, wipe } from "../support/drives.ts";
import { health, refusedStart, untilLogged } from "../support/probes.ts";
import { scenarios } from "../support/scenario.ts";
import { startServer } from "../support/server.ts";
import { until } from "../support/until.ts";
import { drivesOf, LEAN, startWithBucket, UNAVAILABLE, untilJoined } from "./support.ts";

const scenario = scenarios(2);

const waitingFor = ({ endpoint }) => `Waiting for a node node="${endpoint}"`;

function expectOneDeployment(cluster: TestCluster) {
  const formats = drivesOf(cluster).map(formatOf);
  expect(new Set(formats.map(({ deployment }) => deployment)).size).toBe(1);
  expect(formats.map((format) => format.this).sort()).toEqual(formats[0].sets.flat().sort());
}

scenario("new nodes start in any order and say whom they wait for; later a quorum is enough", async () => {
  await using cluster = await planCluster({ env: LEAN });
  const [first, ...others] = cluster.nodes;
  for (const node of others.toReversed()) node.launch();
  for (const node of others) await untilLogged(node, waitingFor(first));
  const live = await health(others[0], "live");
  expect([live.status, live.headers.get("x-minio-server-status")]).toEqual([200, "offline"]);
  expect((await health(others[0], "cluster")).status).toBe(503);
  expect(await outcomeOf(clientOf(others[0]).listBuckets())).toBe(UNAVAILABLE);
  expect(others.flatMap(({ root }) => readdirSync(root))).toEqual([]);

  await first.start();
  await Promise.all(others.map((node) => node.ready()));
  expectOneDeployment(cluster);
  await untilJoined(cluster);
  const contents = await Contents.create(clientOf(others[0]));
  await contents.put("key", LARGE);
  await untilSettled(drivesOf(cluster));

  await cluster.stop();
  await Promise.all([others[2].start(), others[0].start()]);
  expect(others[0].output()).toContain(`${first.endpoint}${first.drives[0]}: its node does not answer`);
  await contents.verify();
});

for (const file of ["format.draft.json", "format.json"]) {
  scenario(`a cluster that is killed at its first ${file} is formatted exactly once`, async () => {
    await using cluster = await planCluster({ drivesPerNode: 2, env: LEAN });
    const drives = drivesOf(cluster);
    const having = (name: string) => drives.filter((drive) => existsSync(systemFile(drive, name)));
    for (const node of cluster.nodes) node.launch();
    while (having(file).length === 0 && cluster.nodes[0].process.running) await Bun.sleep(1);
    await cluster.stop("SIGKILL");
    const formatted = having("format.json");
    const before = formatted.map((drive) => formatOf(drive).sets);

    await cluster.start();
    await until(() => expectOneDeployment(cluster));
    expect(formatted.map((drive) => formatOf(drive).sets)).toEqual(before);
    await untilJoined(cluster);
    expect(having("format.draft.json")).toEqual([]);
    const contents = await Contents.create(clientOf(cluster.nodes[3]));
    await contents.put("key", LARGE);
    await contents.verify(clientOf(cluster.nodes[0]));
  });
}

scenario("a node with a wrong secret or another layout is kept out, and both sides say who and why", async () => {
  await using cluster = await startWithBucket();
  const { nodes, contents } = cluster;
  const odd = nodes[1];
  const expectKeptOut = async (cause: string) => {
    await odd.process.waitFor(new RegExp(`Waiting for a node node="${nodes[0].endpoint}" cause=".*${cause}`));
    for (const node of [nodes[0], nodes[2]]) await node.process.waitFor(new RegExp(`"${odd.endpoint}".*${cause}`));
    await contents.put(cause, LARGE);
    expect(await outcomeOf(clientOf(odd).listBuckets())).toBe(UNAVAILABLE);
    await odd.stop();
  };
  const { secretKey, driveArgs } = odd;
  await odd.stop();
  const before = snapshot(odd.root);

  odd.launch({ env: { MINIO_ROOT_PASSWORD: "another-password" } });
  await expectKeptOut("secret");
  odd.driveArgs = driveArgs.with(3, `${driveArgs[3]}-typo`);
  odd.launch({ env: { MINIO_ROOT_PASSWORD: secretKey } });
  await expectKeptOut("layout.*-typo");
  expect(snapshot(odd.root)).toEqual(before);
  for (const node of nodes) expect(node.output()).not.toMatch(/another-password|test-root-password/);

  odd.driveArgs = driveArgs;
  await odd.start();
  await untilJoined(cluster);
  await contents.verify(cluster.clients[1]);
});

scenario("whoever starts first, it is the node with the foreign drive that is refused", async () => {
  await using cluster = await startWithBucket();
  const [odd, honest, ...others] = cluster.nodes;
  await cluster.contents.put("key", LARGE);
  await cluster.stop();
  await using foreign = await startServer();
  await foreign.stop();
  await wipe(odd.drives[0]);
  cpSync(foreign.drives[0], odd.drives[0], { recursive: true });
  const before = snapshot(odd.root);

  const refusal = refusedStart(odd);
  honest.launch();
  await untilLogged(honest, `Peer is online peer="${odd.endpoint}"`);
  await untilLogged(honest, waitingFor(others[0]));
  await Promise.all([honest.ready(), ...others.map((node) => node.start())]);
  expect(await refusal).toContain(`${odd.drives[0]}: it belongs to another deployment`);
  expect(snapshot(odd.root)).toEqual(before);
});

scenario("drives may move between nodes, and a node whose format.json is gone waits to be refilled", async () => {
  await using cluster = await startWithBucket();
  const { nodes, contents } = cluster;
  await contents.putAssortment();
  await untilSettled(drivesOf(cluster));
  await cluster.stop();
  const [a, b, bare] = drivesOf(cluster);
  const spare = join(cluster.root, "spare");
  for (const [from, to] of [
    [a, spare],
    [b, a],
    [spare, b],
  ])
    renameSync(from, to);
  await wipe(systemFile(bare, "format.json"));

  nodes[2].launch();
  await untilLogged(nodes[2], waitingFor(nodes[0]));
  await Promise.all(nodes.map((node) => (node === nodes[2] ? node.ready() : node.start())));
  await untilFilled(nodes[2], [nodes[2].endpoint + bare]);
  await untilJoined(cluster);
  await Promise.all([nodes[1].stop(), nodes[3].stop()]);
  await contents.verify();
});
