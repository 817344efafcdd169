/** One run of network and process faults: `unshare --net bun partition-run.ts FOLDER SEED SECONDS`. */
import { expect } from "bun:test";
import { untilJoined } from "../cluster/support.ts";
import { type Random, seededRandom } from "../simulation/virtual-time.ts";
import { clientOf } from "../support/contents.ts";
import { Client, History, whileRacing } from "./clients.ts";
import { untilConverged } from "./convergence.ts";
import { buildNetwork, type NetworkNode } from "./network.ts";

const RESET = "meta l4proto tcp reject with tcp reset";
/** Two of these outlast a lease and the pings of a connection. */
const DURATIONS_MS = [300, 1000, 2000, 6000, 7000];

interface Fault {
  name: string;
  /** The nodes come in a random order. It may return what ends it; rules are always removed. */
  begin(nodes: NetworkNode[]): unknown;
  /** Three nodes still reach each other, so writes must go on. */
  sparesQuorum?: boolean;
}

function block(senders: NetworkNode[], receivers: NetworkNode[], verdict = "drop") {
  for (const node of receivers) node.filter(senders.map(({ address }) => `ip saddr ${address} ${verdict}`));
}

function part(some: NetworkNode[], others: NetworkNode[], verdict?: string) {
  block(some, others, verdict);
  block(others, some, verdict);
}

async function kill(nodes: NetworkNode[]) {
  await Promise.all(nodes.map((node) => node.process.stop("SIGKILL")));
  return () => nodes.map((node) => node.launch());
}

function freeze(nodes: NetworkNode[]) {
  for (const node of nodes) node.process.signal("SIGSTOP");
  return () => nodes.map((node) => node.process.signal("SIGCONT"));
}

const FAULTS: Fault[] = [
  { name: "one node is cut off", sparesQuorum: true, begin: ([one, ...rest]) => part([one], rest) },
  { name: "one node hears nobody", sparesQuorum: true, begin: ([one, ...rest]) => block(rest, [one]) },
  { name: "nobody hears one node", sparesQuorum: true, begin: ([one, ...rest]) => block([one], rest) },
  { name: "one link is cut", sparesQuorum: true, begin: ([a, b]) => part([a], [b]) },
  { name: "one node's links are reset", sparesQuorum: true, begin: ([one, ...rest]) => part([one], rest, RESET) },
  { name: "two halves", begin: ([a, b, c, d]) => part([a, b], [c, d]) },
  { name: "one half does not hear the other", begin: ([a, b, c, d]) => block([a, b], [c, d]) },
  { name: "a ring, where each has a quorum of its own", begin: ([a, b, c, d]) => [part([a], [c]), part([b], [d])] },
  { name: "a tenth of the packets is lost", begin: (all) => block(all, all, "numgen random mod 10 0 drop") },
  { name: "one node is killed", sparesQuorum: true, begin: (nodes) => kill(nodes.slice(3)) },
  { name: "two nodes are killed", begin: (nodes) => kill(nodes.slice(2)) },
  { name: "all nodes are killed", begin: kill },
  { name: "one node is frozen", sparesQuorum: true, begin: (nodes) => freeze(nodes.slice(3)) },
  { name: "two nodes are frozen", begin: (nodes) => freeze(nodes.slice(2)) },
];

function shuffled<Item>(items: Item[], random: Random) {
  const left = [...items];
  return items.map(() => left.splice(random.below(left.length), 1)[0]);
}

/** Half of the faults begin before the cluster has got over the one before. */
function scheduleOf(seed: number, seconds: number, nodes: NetworkNode[]) {
  const random = seededRandom(seed);
  const schedule = [];
  for (let leftMs = 1000 * seconds, deck = []; leftMs > 0; leftMs -= schedule.at(-1).durationMs + 1000) {
    if (deck.length === 0) deck = shuffled(FAULTS, random);
    const timing = { durationMs: random.pick(DURATIONS_MS), waitsForCalm: random.chance(0.5) };
    schedule.push({ ...deck.pop(), ...timing, order: shuffled(nodes, random) });
  }
  return schedule;
}

async function run(nodes: NetworkNode[], seed: number, seconds: number) {
  for (const node of nodes) node.launch();
  await untilJoined({ nodes });
  const history = await History.create(clientOf(nodes[0]), 3);
  const clients = [...nodes, ...nodes].map(
    (node, at) => new Client(history, clientOf(node), `client${at} node${node.number}`, 100 * seed + at),
  );

  const schedule = scheduleOf(seed, seconds, nodes);
  await whileRacing(clients, 50, async () => {
    for (const { name, begin, sparesQuorum, durationMs, waitsForCalm, order } of schedule) {
      await (waitsForCalm ? untilJoined({ nodes }).then(() => history.untilWritten(10)) : Bun.sleep(300));
      history.note(`${name}: ${order.map(({ number }) => number)}`);
      const end = await begin(order);
      await Bun.sleep(durationMs);
      if (sparesQuorum) await history.untilWritten(3);
      if (typeof end === "function") end();
      for (const node of nodes) node.filter([]);
      history.note("the fault ends");
    }
  });

  await untilJoined({ nodes });
  await untilConverged(
    nodes[0],
    nodes.flatMap(({ drives }) => drives),
  );
  await Promise.all(nodes.map((_, at) => clients[at].readEverything({ deep: at === 0 })));
  history.judge();
  for (const node of nodes) expect(node.output()).not.toContain("ERROR");
  return { faults: schedule.length, ...history.counts };
}

const [root, seed, seconds] = process.argv.slice(2);
await using network = await buildNetwork(root, { nodes: 4, drivesPerNode: Number(seed) % 3 === 0 ? 2 : 1 });
try {
  console.log(JSON.stringify(await run(network.nodes, Number(seed), Number(seconds))));
} catch (error) {
  for (const node of network.nodes) console.error(`Node ${node.number} said:\n${node.output().slice(-2000)}`);
  throw error;
}
