/**
 * The node's one port. Promises:
 * - A request may take any time while bytes move or the server is working on it. Only a silent client is cut off.
 * - `100 Continue` is never sent on the handler's behalf, so a request can be refused before its body travels.
 * - An upgraded socket belongs to `onUpgrade`: it is not timed out, waited for or closed here.
 */
import { once } from "node:events";
import * as http from "node:http";
import * as https from "node:https";
import type { AddressInfo } from "node:net";
import type { Duplex } from "node:stream";
import { type Clock, sleep } from "../common/clock.ts";
import { errorCode, errorMessage, SetupError } from "../common/errors.ts";
import type { Log } from "../common/log.ts";
import { loadKeyPair, watchKeyPair } from "./certificates.ts";
import { declaresBody } from "./request-body.ts";

export interface ListenOptions {
  /** Empty for every interface, IPv4 and IPv6. */
  host: string;
  port: number;
  /** The flag that chooses the port, for the message when it is taken. By default `--address`. */
  portFlag?: string;
  /** TLS is on when this folder holds `public.crt` and `private.key`. */
  certsDir?: string;
  /** How long a client may neither send nor read in the middle of a request. */
  idleTimeoutMs?: number;
  clock: Clock;
  log: Log;
  onRequest(request: http.IncomingMessage, response: http.ServerResponse): void;
  /** Takes over WebSocket handshakes. */
  onUpgrade?(request: http.IncomingMessage, socket: Duplex, head: Buffer): void;
}

export interface Listener {
  port: number;
  secure: boolean;
  /** Stops accepting, lets the requests in progress finish, and cuts off those that outlast the timeout. */
  drain(timeoutMs: number): Promise<void>;
}

/** What a stop gives the requests in progress. */
export const DRAIN_MS = 25_000;
export const USUAL_PORTS = { s3: 9000, console: 9001 };
const IDLE_TIMEOUT_MS = 120_000;
/** Longer than proxies and load balancers keep an idle upstream connection, so that they close it first. */
const KEEP_ALIVE_MS = 15 * 60_000;
const HEADERS_TIMEOUT_MS = 60_000;
const MAX_HEADER_BYTES = 32 * 1024;
/** Even a refusal takes memory until the replies before it on its connection have been read. */
const MAX_REQUESTS_WITH_PIPELINING = 4096;
const DRAIN_POLL_MS = 10;

export async function listen(options: ListenOptions): Promise<Listener> {
  const { certsDir, clock, log, onUpgrade, idleTimeoutMs = IDLE_TIMEOUT_MS } = options;
  const keyPair = certsDir === undefined ? undefined : loadKeyPair(certsDir);
  const settings = {
    requestTimeout: 0,
    headersTimeout: HEADERS_TIMEOUT_MS,
    keepAliveTimeout: KEEP_ALIVE_MS,
    maxHeaderSize: MAX_HEADER_BYTES,
    // Other offers, such as the h2c of Java's client, are ordinary requests.
    shouldUpgradeCallback: (request: http.IncomingMessage): boolean =>
      onUpgrade !== undefined && request.headers.upgrade?.toLowerCase() === "websocket",
  };
  const secureServer = keyPair && https.createServer({ ...settings, ...keyPair });
  const server = secureServer ?? http.createServer(settings);
  const inProgress = new Set<http.ServerResponse>();

  function onClose(this: http.ServerResponse): void {
    inProgress.delete(this);
  }

  function onIdle(this: http.ServerResponse): void {
    if (isWaitingForClient(this)) this.destroy();
    else this.setTimeout(idleTimeoutMs);
  }

  function accept(request: http.IncomingMessage, response: http.ServerResponse): void {
    const waitsBehindAnother = !response.socket;
    if (waitsBehindAnother && inProgress.size >= MAX_REQUESTS_WITH_PIPELINING) {
      request.socket.destroy();
      return;
    }
    inProgress.add(response);
    response.on("close", onClose).on("timeout", onIdle);
    if (!server.listening) response.shouldKeepAlive = false;
    options.onRequest(request, response);
  }

  server.timeout = idleTimeoutMs;
  server.on("request", accept);
  // Like AWS, ignore an expectation other than 100-continue.
  server.on("checkExpectation", accept);
  server.on("checkContinue", (request, response) => {
    // Nothing will ever ask for an empty body, and a reply without the go-ahead costs the connection.
    if (!declaresBody(request.headers)) response.writeContinue();
    accept(request, response);
  });
  if (onUpgrade) server.on("upgrade", onUpgrade);

  await bind(server, options);
  server.on("error", (error) => log.error("The listener failed", { error: errorMessage(error) }));
  const stopWatching =
    certsDir !== undefined && keyPair && secureServer
      ? watchKeyPair(certsDir, keyPair, { clock, log, apply: (next) => secureServer.setSecureContext(next) })
      : undefined;

  return {
    port: (server.address() as AddressInfo).port,
    secure: keyPair !== undefined,
    async drain(timeoutMs: number): Promise<void> {
      stopWatching?.();
      server.close();
      for (const response of inProgress) response.shouldKeepAlive = false;
      const deadline = clock.monotonic() + timeoutMs;
      while (inProgress.size > 0 && clock.monotonic() < deadline) await sleep(clock, DRAIN_POLL_MS);
      if (inProgress.size > 0) log.warn("Cutting off requests that outlasted the drain", { count: inProgress.size });
      server.closeAllConnections();
    },
  };
}

/** Whether a silent connection is the client's doing: it has bytes to take, or owes some that are being asked for. */
function isWaitingForClient(response: http.ServerResponse): boolean {
  const request = response.req;
  if (response.writableEnded || response.writableLength > 0) return true;
  return !request.complete && request.readableFlowing === true;
}

async function bind(server: http.Server, options: ListenOptions): Promise<void> {
  const { host, port } = options;
  try {
    server.listen({ host: host || undefined, port });
    await once(server, "listening");
  } catch (error) {
    const address = `${host.includes(":") ? `[${host}]` : host}:${port}`;
    throw new SetupError(`Cannot listen on ${address}: ${bindFailure(error, options)}.`);
  }
}

function bindFailure(error: unknown, { host, port, portFlag = "--address" }: ListenOptions): string {
  switch (errorCode(error)) {
    case "EADDRINUSE":
      return port === USUAL_PORTS.console
        ? `port ${port} is already in use, perhaps by the console of a server on port ${USUAL_PORTS.s3}. Choose another with ${portFlag}, or start that server with --console-address or BUNKER_BROWSER=off`
        : `port ${port} is already in use. Stop the program that holds it, or choose another with ${portFlag}`;
    case "EACCES":
      return `this user may not open port ${port}. Ports below 1024 need privileges`;
    case "EADDRNOTAVAIL":
      return `${host} is not an address of this machine`;
    case "ENOTFOUND":
    case "EAI_AGAIN":
      return `the host name ${host} does not resolve`;
    default:
      return errorMessage(error);
  }
}
