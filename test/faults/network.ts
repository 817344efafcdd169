/**
 * Nodes in network namespaces of their own, joined by a bridge. The caller must itself live in an empty namespace,
 * which gets the bridge. No namespace has a name, so all of it vanishes with the processes, however they end.
 */
import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { CLI, TestProcess } from "../support/process.ts";

const SUBNET = "192.0.2";
const PORT = 9000;

function run(script: string, prefix: string[] = []) {
  const [command, ...args] = [...prefix, "sh", "-ec", script];
  execFileSync(command, args, { stdio: "pipe" });
}

export function canPartition() {
  const trial = "ip link add hub type bridge; ip link add near type veth peer name far; nft add table ip trial";
  const hasTools = ["nsenter", "setpriv"].every((tool) => Bun.which(tool));
  return hasTools && spawnSync("unshare", ["--net", "sh", "-ec", trial]).status === 0;
}

export class NetworkNode {
  readonly accessKey = "test-root";
  readonly secretKey = "test-root-password";
  readonly address: string;
  readonly endpoint: string;
  readonly drives: string[];
  /** What its earlier processes printed. */
  #earlierOutput = "";
  #process: TestProcess | undefined;
  readonly #enter: string[];

  constructor(
    readonly number: number,
    private readonly root: string,
    private readonly holder: TestProcess,
    private readonly layout: { nodes: number; drivesPerNode: number },
  ) {
    this.address = `${SUBNET}.${number}`;
    this.endpoint = `http://${this.address}:${PORT}`;
    this.drives = Array.from({ length: layout.drivesPerNode }, (_, at) => join(root, `drive${at + 1}`));
    this.#enter = ["nsenter", `--net=/proc/${holder.pid}/ns/net`];
  }

  async plugIn() {
    mkdirSync(this.root);
    await this.holder.waitFor(/unshared/);
    const link = `node${this.number}`;
    run(`ip link add ${link} type veth peer name eth0 netns ${this.holder.pid}; ip link set ${link} master hub up`);
    run(`ip link set lo up; ip address add ${this.address}/24 dev eth0; ip link set eth0 up`, this.#enter);
  }

  /** Replaces the nftables rules for what arrives at this node. */
  filter(rules: string[]) {
    const chain = `chain input { type filter hook input priority 0; ${rules.map((rule) => `${rule};`).join(" ")} }`;
    run(`nft 'add table ip faults; delete table ip faults; table ip faults { ${chain}; }'`, this.#enter);
  }

  launch() {
    const { nodes, drivesPerNode } = this.layout;
    // /proc/self/cwd leads each node to a folder of its own.
    const drives = `http://${SUBNET}.{1...${nodes}}:${PORT}/proc/self/cwd/drive{1...${drivesPerNode}}`;
    const env = { BUNKER_ROOT_USER: this.accessKey, BUNKER_ROOT_PASSWORD: this.secretKey, BUNKER_SET_WORKERS: "1" };
    const command = [process.execPath, CLI, "server", "--address", `${this.address}:${PORT}`, drives];
    this.#earlierOutput = this.output();
    this.#process = new TestProcess([...this.#enter, ...command], { env, cwd: this.root });
  }

  get process() {
    return this.#process;
  }

  output() {
    return this.#earlierOutput + (this.#process?.output ?? "");
  }

  async [Symbol.asyncDispose]() {
    await this.#process?.stop("SIGKILL");
    await this.holder.stop("SIGKILL");
  }
}

/** The nodes are not launched yet. */
export async function buildNetwork(root: string, layout: { nodes: number; drivesPerNode: number }) {
  if (readlinkSync("/proc/self/ns/net") === readlinkSync(`/proc/${process.ppid}/ns/net`)) {
    throw new Error("This needs a network namespace of its own: run it under `unshare --net`.");
  }
  run(`ip link set lo up; ip link add hub up type bridge; ip address add ${SUBNET}.254/24 dev hub`);
  await using built = new AsyncDisposableStack();
  const hold = ["setpriv", "--pdeathsig=KILL", "unshare", "--net", "sh", "-c", "echo unshared; exec sleep infinity"];
  const nodes = Array.from({ length: layout.nodes }, (_, at) =>
    built.use(new NetworkNode(at + 1, join(root, `node${at + 1}`), new TestProcess(hold), layout)),
  );
  for (const node of nodes) await node.plugIn();
  const owned = built.move();
  return { nodes, [Symbol.asyncDispose]: () => owned.disposeAsync() };
}
