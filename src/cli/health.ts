/** `bunker health`: one unsigned request to a health check, for containers and scripts. */
import { readFileSync } from "node:fs";
import * as http from "node:http";
import * as https from "node:https";
import { rootCertificates } from "node:tls";
import { HEALTH_PATH } from "../admin/health.ts";
import { errorMessage, ignore, SetupError } from "../common/errors.ts";
import { createLog } from "../common/log.ts";
import { loadTrustedCertificates } from "../http/certificates.ts";
import { CLIENT_OPTIONS, findCertsDir, localEndpoint } from "./client-settings.ts";
import { Environment, readFlag } from "./environment.ts";
import { type CommandLine, parseCommandLine } from "./flags.ts";
import { commandHelp } from "./help.ts";
import type { OptionTable } from "./option.ts";
import { IGNORED_FLAGS, SERVER_OPTIONS } from "./server-options.ts";
import { oneOf, wholeNumber } from "./values.ts";

const TIMEOUT_MS = 4000;
const HIGHEST_PID = 2 ** 22;

const CHECKS = {
  write: { path: "cluster", yes: "takes writes", no: "cannot take writes" },
  read: { path: "cluster/read", yes: "serves reads", no: "cannot serve reads" },
  live: { path: "live", yes: "is running", no: "is not running properly" },
  maintenance: { path: "cluster?maintenance=true", yes: "can be spared", no: "cannot be spared now" },
};

const INTRODUCTION = `Usage: bunker health [FLAGS]

Exits with 0 if the server passes the check, and with 1 if it does not. It needs no credentials.`;

export const HEALTH_OPTIONS = {
  check: {
    flag: "check",
    placeholder: "CHECK",
    help: "write or read: every set has that quorum. live: the process answers. maintenance: this node may be stopped.",
    fallback: "write, or read when --pid names an edge",
    parse: oneOf("write", "read", "live", "maintenance"),
  },
  endpoint: { ...CLIENT_OPTIONS.endpoint, help: "The node to ask." },
  certsDir: CLIENT_OPTIONS.certsDir,
  pid: {
    flag: "pid",
    placeholder: "PID",
    help: "Take --address and --certs-dir from the command line of this process, if it is a server or an edge. Linux only.",
    parse: wholeNumber(1, HIGHEST_PID),
  },
  envFile: CLIENT_OPTIONS.envFile,
} satisfies OptionTable;

function commandLineOf(pid: number): CommandLine {
  let args: string[];
  try {
    args = readFileSync(`/proc/${pid}/cmdline`, "utf8").split("\0");
  } catch (error) {
    throw new SetupError(`--pid names a process whose command line cannot be read: ${errorMessage(error)}.`);
  }
  const position = args.findIndex((arg) => arg === "server" || arg === "edge");
  return parseCommandLine(position < 0 ? [] : args.slice(position), SERVER_OPTIONS, IGNORED_FLAGS);
}

/** Not with `fetch`, which would go through the HTTP_PROXY that many containers are given. */
function statusOf(url: URL, tls: https.RequestOptions): Promise<number | undefined> {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  return new Promise((resolve, reject) => {
    (url.protocol === "https:" ? https : http)
      .get(url, { ...tls, signal, agent: false }, (response) => resolve(response.resume().statusCode))
      .on("error", (error) => {
        const cause = signal.aborted ? `no answer in ${TIMEOUT_MS / 1000} seconds` : errorMessage(error);
        reject(new SetupError(`Cannot reach ${url.origin} (${cause}). See --endpoint and --certs-dir.`));
      });
  });
}

export async function run(args: string[]): Promise<number> {
  const commandLine = parseCommandLine(args, HEALTH_OPTIONS);
  if (commandLine.wantsHelp) {
    console.log(commandHelp(INTRODUCTION, HEALTH_OPTIONS));
    return 0;
  }
  if (commandLine.positionals.length > 0) throw new SetupError("bunker health takes only flags. See --help.");
  const pid = readFlag(commandLine, HEALTH_OPTIONS.pid);
  const server = pid === undefined ? undefined : commandLineOf(pid);
  // An edge whose upstream is away is doing its job, and must not be restarted for it.
  const usual = server?.positionals[0] === "edge" ? "read" : "write";
  const check = CHECKS[readFlag(commandLine, HEALTH_OPTIONS.check) ?? usual];
  const flags = new Map([...(server?.flags ?? []), ...commandLine.flags]);
  const environment = new Environment({ ...commandLine, flags }, process.env, createLog("text", ignore));
  environment.loadFile(HEALTH_OPTIONS.envFile);
  const certsDir = findCertsDir(environment);
  const named = environment.read(HEALTH_OPTIONS.endpoint);
  const endpoint = named ?? localEndpoint(environment, certsDir);
  // This machine's own certificate seldom names localhost, and the request carries nothing to protect.
  const tls = named
    ? { ca: [...loadTrustedCertificates(certsDir), ...rootCertificates] }
    : { rejectUnauthorized: false };

  const status = await statusOf(new URL(HEALTH_PATH + check.path, endpoint), tls);
  if (status !== 200) throw new SetupError(`${endpoint.origin} ${check.no} (status ${status}).`);
  console.log(`${endpoint.origin} ${check.yes}.`);
  return 0;
}
