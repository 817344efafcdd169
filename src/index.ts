/** Bunker inside another program. api.d.ts describes it. */
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import type { Server, ServerOptions } from "./api.d.ts";
import { parseGiven } from "./cli/environment.ts";
import { parseCommandLine } from "./cli/flags.ts";
import { logFor } from "./cli/output.ts";
import { SERVER_OPTIONS } from "./cli/server-options.ts";
import { readSettings, thisMachine } from "./cli/settings.ts";
import { HIGHEST_PORT, MIB, wholeNumber } from "./cli/values.ts";
import { errorMessage, ignore, SetupError } from "./common/errors.ts";
import type { Log } from "./common/log.ts";
import type { NodeHost } from "./node/node-parts.ts";
import type { Settings } from "./node/settings.ts";
import { startNode } from "./node/start.ts";

const HOST = "127.0.0.1";
const PORT = { help: "The port", parse: wholeNumber(0, HIGHEST_PORT) };

function settingsFor(
  { port = 0, credentials, buckets = [], ...rest }: ServerOptions,
  path: string,
  log: Log,
): Settings {
  const stranger = Object.keys(rest).find((name) => name !== "directory");
  if (stranger) throw new SetupError(`${stranger} is not an option. There are: port, directory, credentials, buckets.`);
  const { rootUser, rootPassword, defaultBuckets } = SERVER_OPTIONS;
  const defaults = readSettings(parseCommandLine([], {}), { ...thisMachine(), variables: {} }, log).settings;
  return {
    ...defaults,
    address: { host: HOST, port: parseGiven(PORT, { text: String(port), source: "port" }) },
    layout: [[[{ node: undefined, path }]]],
    credentials: credentials && {
      accessKey: parseGiven(rootUser, { text: credentials.accessKeyId ?? "", source: "accessKeyId" }),
      secretKey: parseGiven(rootPassword, { text: credentials.secretAccessKey ?? "", source: "secretAccessKey" }),
    },
    defaultBuckets: parseGiven(defaultBuckets, { text: String(buckets), source: "buckets" }),
    console: undefined,
    certsDir: undefined,
    setWorkers: 1,
    bufferBytes: 64 * MIB,
  };
}

export async function startServer(options: ServerOptions = {}): Promise<Server> {
  const { directory } = options;
  if (directory === "") throw new SetupError("directory is empty. Name a folder, or leave it out.");
  const path = directory === undefined ? await mkdtemp(join(tmpdir(), "bunker-")) : resolve(directory);
  const tidy = async (): Promise<void> => {
    if (directory === undefined) await rm(path, { recursive: true, force: true });
  };
  const log = logFor({ quiet: true });
  const ordered = Promise.withResolvers<unknown>();
  const host: NodeHost = {
    onLogLine: ignore,
    order: ordered.resolve,
    restartObstacle: () => "it runs inside another program, which alone can restart it.",
  };
  try {
    const node = await startNode(settingsFor(options, path, log), log, host);
    const stopped = ordered.promise.then(node.stop).finally(tidy);
    stopped.catch((error) => log.error("Cannot stop cleanly", { cause: errorMessage(error) }));
    const stop = (): Promise<void> => {
      ordered.resolve("stop");
      return stopped;
    };
    return {
      endpoint: `http://${HOST}:${node.port}`,
      credentials: { accessKeyId: node.credentials.accessKey, secretAccessKey: node.credentials.secretKey },
      stop,
      [Symbol.asyncDispose]: stop,
    };
  } catch (error) {
    await tidy();
    throw error;
  }
}
