/** The wait between listening and serving. */
import { type Clock, sleep } from "../common/clock.ts";
import { SetupError } from "../common/errors.ts";
import type { Log } from "../common/log.ts";
import { setsOf } from "../set/topology.ts";
import { type ClusterMap, healthOf } from "../store/cluster-map.ts";
import { endpointName } from "../store/layout.ts";
import { findLocalNode } from "./local-node.ts";
import type { Settings } from "./settings.ts";
import type { StorageNode } from "./storage-node.ts";

/** Nodes that start together get this long to find each other, so that none begins with fewer drives than there are. */
const STRAGGLERS_MS = 2000;
const FIRST_REMINDER_MS = 1000;
const REMINDER_MS = 10_000;
const RESOLVE_AGAIN_MS = 1000;
const TOO_FEW_ADVICE =
  "Check their paths, mounts and owners. For drives that are lost for good, see docs/healing.md and `bunker recover --help`.";

/** This node's name in the layout; undefined when drives are plain paths. */
export async function awaitOwnName({ layout, address }: Settings, clock: Clock, log: Log): Promise<string | undefined> {
  const nodes = [...new Set(layout.flat(2).flatMap(({ node }) => node ?? []))];
  if (nodes.length === 0) return undefined;
  for (let attempt = 0; ; attempt++) {
    const self = await findLocalNode(nodes, address);
    if (self) return self;
    if (attempt % 10 === 0) log.info("Waiting for this node's name to resolve", { nodes: nodes.join(" ") });
    await sleep(clock, RESOLVE_AGAIN_MS);
  }
}

/** Resolves once every set can be read. A single node fails instead, unless a drive has yet to answer. */
export async function awaitQuorum(node: StorageNode, settings: Settings, clock: Clock, log: Log): Promise<ClusterMap> {
  const { supervisor, mesh } = node;
  const problems = (): string[] =>
    settings.layout.flat(2).flatMap((endpoint) => {
      const problem = supervisor.problemOf(endpoint);
      return problem === undefined ? [] : [`${endpointName(endpoint)}: ${problem}`];
    });
  const obstacles = (): string[] => {
    const filling = supervisor.map?.pools.flat(2).filter((drive) => drive.online && drive.filling) ?? [];
    return [...problems(), ...filling.map(({ endpoint }) => `${endpointName(endpoint)}: it is not filled yet.`)];
  };
  let remindAt = clock.monotonic() + FIRST_REMINDER_MS;
  let readableSince: number | undefined;
  for (;;) {
    const changed = new AbortController();
    const unsubscribe = node.onChange(() => changed.abort());
    await sleep(clock, 200, changed.signal);
    unsubscribe();
    const mistakes = supervisor.ownMistakes();
    if (mistakes.length > 0) throw new SetupError(mistakes.join("\n"));
    if (!supervisor.isIdle) continue;

    const { map } = supervisor;
    const now = clock.monotonic();
    const isAlone = !mesh || mesh.peers.length === 0;
    if (map && setsOf(map).every(({ drives }) => healthOf(drives, settings).readable)) {
      readableSince ??= now;
      if (isAlone || problems().length === 0 || now - readableSince > STRAGGLERS_MS) return map;
    } else if (isAlone && !supervisor.hasHungDrive) {
      const causes = ["Too few drives are usable to start.", ...obstacles()].join("\n  ");
      throw new SetupError(`${causes}\n${TOO_FEW_ADVICE}`);
    } else if (now >= remindAt) {
      remindAt = now + REMINDER_MS;
      const away = mesh?.peers.filter((peer) => !peer.online) ?? [];
      for (const { name, problem } of away) log.info("Waiting for a node", { node: name, cause: problem });
      if (away.length === 0) log.info("Waiting for drives", { drives: obstacles().join(" ") });
    }
  }
}
