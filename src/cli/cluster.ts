import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { systemClock } from "../common/clock.ts";
import { errorMessage, ignore, SetupError } from "../common/errors.ts";
import { makeDirectory, replaceFile } from "../common/files.ts";
import { createLog, type Log } from "../common/log.ts";
import { listen } from "../http/listener.ts";
import type { Credentials } from "../node/settings.ts";
import { announce, type Startup } from "./banner.ts";
import { type ChildNode, type NodeReport, startChildNode } from "./child-node.ts";
import { readCredentials, type SecretSource } from "./credentials.ts";
import { Environment, readFlag } from "./environment.ts";
import { type CommandLine, parseCommandLine } from "./flags.ts";
import { commandHelp } from "./help.ts";
import type { OptionTable } from "./option.ts";
import { SERVER_OPTIONS } from "./server-options.ts";
import { readSettings, thisMachine } from "./settings.ts";
import { stopRequested } from "./signals.ts";
import { HIGHEST_PORT, wholeNumber } from "./values.ts";

const HOST = "127.0.0.1";
const NODE_COUNT = 4;

const INTRODUCTION = `Usage: bunker cluster [FLAGS]

Starts four nodes on ${HOST}, each with one drive. End any of them to see the rest carry on.
The variables of \`bunker server\` apply to every node.`;

export const CLUSTER_OPTIONS = {
  port: {
    flag: "port",
    placeholder: "PORT",
    help: "The first of four consecutive ports.",
    fallback: "9000",
    parse: wholeNumber(1, HIGHEST_PORT - NODE_COUNT + 1),
  },
  dir: {
    flag: "dir",
    placeholder: "DIR",
    help: "The folder for the drives and for generated credentials.",
    fallback: "./data/cluster",
    parse: resolve,
  },
} satisfies OptionTable;

interface Access {
  credentials: Credentials;
  secretSource?: SecretSource;
  credentialsFile?: string;
}

function generateCredentials(dir: string, file: string): void {
  const user = randomBytes(10).toString("hex").toUpperCase();
  const lines = `BUNKER_ROOT_USER=${user}\nBUNKER_ROOT_PASSWORD=${randomBytes(20).toString("hex")}\n`;
  try {
    makeDirectory(dir);
    replaceFile(file, lines);
  } catch (error) {
    throw new SetupError(`Cannot write ${file}: ${errorMessage(error)}.`);
  }
}

/** The operator's credentials, or else those kept in the cluster's folder since its first start. */
function findAccess(commandLine: CommandLine, dir: string, log: Log): Access {
  const environment = new Environment(commandLine, process.env, log);
  environment.loadFile(SERVER_OPTIONS.envFile);
  const drives = environment.find(SERVER_OPTIONS.drives);
  if (drives)
    throw new SetupError(`This command chooses its own drives. Unset ${drives.source}, or use bunker server.`);
  const supplied = readCredentials(environment);
  if (supplied) return supplied;

  const credentialsFile = join(dir, "credentials.env");
  if (!existsSync(credentialsFile)) generateCredentials(dir, credentialsFile);
  const kept = new Environment(commandLine, { BUNKER_CONFIG_ENV_FILE: credentialsFile }, log);
  kept.loadFile(SERVER_OPTIONS.envFile);
  const credentials = readCredentials(kept)?.credentials;
  if (!credentials) throw new SetupError(`${credentialsFile} holds no credentials. Delete it to have new ones made.`);
  return { credentials, credentialsFile };
}

/** A taken port is reported once from here, with this command's flag, and not amid the logs of four nodes. */
async function checkPorts(firstPort: number, log: Log): Promise<void> {
  for (let port = firstPort; port < firstPort + NODE_COUNT; port++) {
    const listener = await listen({ host: HOST, port, portFlag: "--port", clock: systemClock, log, onRequest: ignore });
    await listener.drain(0);
  }
}

/** Runs until asked to stop, or until a node fails to start or none is left. Resolves to the exit code. */
async function supervise(nodes: ChildNode[], onReady: (report: NodeReport) => void, log: Log): Promise<number> {
  const stopping = stopRequested(systemClock, log).then(() => "stop" as const);
  const exits = nodes.map(({ exited }) => exited);
  const started = await Promise.race([Promise.all(nodes.map(({ ready }) => ready)), stopping, ...exits]);
  if (Array.isArray(started) && started[0]) onReady(started[0]);
  const outcome = Array.isArray(started) ? await Promise.race([stopping, Promise.all(exits)]) : started;
  await Promise.all(nodes.map((node) => node.stop()));
  return outcome === "stop" ? 0 : 1;
}

export async function run(args: string[]): Promise<number> {
  const commandLine = parseCommandLine(args, CLUSTER_OPTIONS);
  if (commandLine.wantsHelp) {
    console.log(commandHelp(INTRODUCTION, CLUSTER_OPTIONS));
    return 0;
  }
  if (commandLine.positionals.length > 0) throw new SetupError("This command takes only flags. See --help.");
  const firstPort = readFlag(commandLine, CLUSTER_OPTIONS.port) ?? Number(CLUSTER_OPTIONS.port.fallback);
  const dir = readFlag(commandLine, CLUSTER_OPTIONS.dir) ?? resolve(CLUSTER_OPTIONS.dir.fallback);
  const log = createLog("text");
  const { credentials, credentialsFile, secretSource } = findAccess(commandLine, dir, log);

  const members = Array.from({ length: NODE_COUNT }, (_, index) => ({
    name: `node${index + 1}`,
    address: `${HOST}:${firstPort + index}`,
  }));
  const drives = members.map(({ name, address }) => `http://${address}${pathToFileURL(join(dir, name)).pathname}`);
  // --config-dir keeps out the certificates in the home folder, which are not for these addresses.
  const argsFor = (address: string): string[] => ["--address", address, "--config-dir", dir, ...drives];
  const { accessKey, secretKey } = credentials;
  const variables = { ...process.env, BUNKER_ROOT_USER: accessKey, BUNKER_ROOT_PASSWORD: secretKey };
  // A bad setting is reported once from here, not four times. The nodes give the warnings.
  const firstNode = parseCommandLine(argsFor(`${HOST}:${firstPort}`), SERVER_OPTIONS);
  const { settings } = readSettings(firstNode, { ...thisMachine(), variables }, createLog("text", ignore));
  await checkPorts(firstPort, log);

  const nodes = members.map(({ name, address }, index) => {
    // An address for the console is the first node's.
    const ownConsole = index > 0 ? ["--console-address", `${HOST}:0`] : [];
    const node = startChildNode(name, [...ownConsole, ...argsFor(address)], variables, log);
    log.info("Starting a node", { name, endpoint: `http://${address}`, pid: node.pid });
    void node.exited.then((exitCode) => log.info("A node has ended", { name, exitCode }));
    return node;
  });
  const onReady = ({ pools, faultyDrives, console: page }: NodeReport): void => {
    const node: Startup["node"] = { port: firstPort, secure: false, credentials, credentialsFile, pools, faultyDrives };
    if (page) node.console = { host: settings.console?.address.host ?? HOST, port: Number(page.split(":").at(-1)) };
    announce({ settings, node, secretSource }, {}, log);
  };
  return supervise(nodes, onReady, log);
}
