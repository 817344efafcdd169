/** A mistake in these never stops a server, since command lines written for MinIO hold them in any form. */

import { SetupError } from "../common/errors.ts";
import type { Log } from "../common/log.ts";
import { httpUrl } from "../common/urls.ts";
import type { ConsoleSettings } from "../console/context.ts";
import { USUAL_PORTS } from "../http/listener.ts";
import type { Settings } from "../node/settings.ts";
import type { Environment } from "./environment.ts";
import { InvalidValue, type Option, type OptionTable } from "./option.ts";
import { between, parseAddress, parseDurationMs, parseSwitch } from "./values.ts";

function parseWebUrl(text: string): URL {
  const url = httpUrl(text);
  if (url && !url.username && !url.search && !url.hash) return url;
  throw new InvalidValue("an http or https URL without a query");
}

export const CONSOLE_OPTIONS = {
  browser: {
    variables: ["BROWSER"],
    placeholder: "on|off",
    help: "Serve the web console.",
    fallback: "on",
    parse: parseSwitch,
  },
  consoleAddress: {
    flag: "console-address",
    variables: ["CONSOLE_ADDRESS"],
    placeholder: "HOST:PORT",
    help: "Where the console listens. If the port is taken, it takes a free one.",
    fallback: "the host of --address, on port 9001 beside 9000 and otherwise on a free port",
    parse: parseAddress,
  },
  consoleUrl: {
    variables: ["BROWSER_REDIRECT_URL"],
    placeholder: "URL",
    help: "Where browsers reach the console, behind a proxy. It may have a path.",
    parse: (text: string): string => parseWebUrl(text).href.replace(/\/?$/, "/"),
  },
  browserRedirect: {
    variables: ["BROWSER_REDIRECT"],
    placeholder: "on|off",
    help: "Send a browser that opens the root of the S3 port to the console.",
    fallback: "on",
    parse: parseSwitch,
  },
  consoleSessionMs: {
    variables: ["BROWSER_SESSION_DURATION"],
    placeholder: "DURATION",
    help: "How long a sign-in to the console lasts, from 15m to 365d.",
    fallback: "12h",
    parse: between(parseDurationMs, "15m", "365d"),
  },
  serverUrl: {
    variables: ["SERVER_URL"],
    placeholder: "URL",
    help: "Where clients reach S3, for the links that the console shares.",
    fallback: "the console's host name, with the S3 port",
    parse(text: string): string {
      const { pathname, origin } = parseWebUrl(text);
      if (pathname !== "/") throw new InvalidValue("a URL without a path");
      return origin;
    },
  },
} satisfies OptionTable;

function orWarn<Value>(read: () => Value, consequence: string, log: Log): Value | undefined {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof SetupError)) throw error;
    log.warn(consequence, { cause: error.message });
    return undefined;
  }
}

/** Undefined for no console. One that may have been meant to be off, or on a private address, stays off. */
export function readConsoleSettings(
  environment: Environment,
  s3: Settings["address"],
  log: Log,
): ConsoleSettings | undefined {
  const { browser, consoleAddress, consoleUrl, browserRedirect, consoleSessionMs, serverUrl } = CONSOLE_OPTIONS;
  const optional = <Value>(option: Option<Value>): Value | undefined =>
    orWarn(() => environment.read(option), "Ignoring a setting of the console", log);
  const read = (): ConsoleSettings | undefined => {
    if (!environment.readOrDefault(browser)) return undefined;
    const chosen = environment.read(consoleAddress);
    return {
      address: chosen ?? { host: s3.host, port: s3.port === USUAL_PORTS.s3 ? USUAL_PORTS.console : 0 },
      isChosen: chosen !== undefined,
      publicUrl: optional(consoleUrl),
      serverUrl: optional(serverUrl),
      redirects: optional(browserRedirect) ?? true,
      sessionMs: optional(consoleSessionMs) ?? consoleSessionMs.parse(consoleSessionMs.fallback),
    };
  };
  return orWarn(read, "Running without the console", log);
}
