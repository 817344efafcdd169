/** The console's port. Nothing about it keeps a node from starting, and its code is loaded at the first visit. */
import { errorMessage, ignore } from "../common/errors.ts";
import { type Port, redirectBrowser } from "../console/addresses.ts";
import type { ConsoleContext, ConsoleSettings } from "../console/context.ts";
import { type Listener, type ListenOptions, listen } from "../http/listener.ts";
import type { Reply } from "../http/reply.ts";
import type { Exchange } from "../s3/exchange.ts";
import type { S3Handler } from "../s3/server.ts";
import type { NodeParts } from "./node-parts.ts";

type ConsoleParts = Pick<NodeParts, "settings" | "keyring" | "store" | "map" | "clock" | "log">;
type Requests = Pick<ConsoleContext, "handle" | "audit">;

export class ConsolePort {
  #listener: Listener | undefined;

  constructor(private readonly parts: ConsoleParts) {}

  /** Undefined while there is no console. */
  get address(): Port | undefined {
    const host = this.parts.settings.console?.address.host ?? "";
    return this.#listener && { host, port: this.#listener.port, secure: this.#listener.secure };
  }

  redirect(exchange: Exchange): Reply | undefined {
    const { console: settings, address } = this.parts.settings;
    return settings && this.address && redirectBrowser(exchange, settings, this.address, address.host);
  }

  async open(requests: Requests, s3: Listener): Promise<void> {
    const { settings: all, clock, log } = this.parts;
    const { console: settings, certsDir } = all;
    if (!settings) return;
    const onRequest = this.#lazyHandler(settings, requests, s3);
    // The S3 port already tells of changes to the certificate.
    const quiet = { ...log, info: ignore, warn: ignore };
    const options: ListenOptions = { ...settings.address, certsDir, clock, log: quiet, onRequest };
    const wanted = options.port;
    // Another node on this machine may be about to listen there.
    const isOfNode = all.layout.flat(2).some(({ node }) => node?.endsWith(`:${wanted}`));
    let cause = "It is the port of a node. Choose another with --console-address.";
    try {
      if (!isOfNode) this.#listener = await listen({ ...options, portFlag: "--console-address" });
    } catch (error) {
      cause = errorMessage(error);
    }
    if (this.#listener) return;
    try {
      this.#listener = await listen({ ...options, port: 0 });
      const message = "The console's port cannot be had, so it has taken a free one";
      if (settings.isChosen || !isOfNode) log.warn(message, { wanted, port: this.#listener.port, cause });
    } catch (error) {
      log.warn("Running without the console", { cause: errorMessage(error) });
    }
  }

  async drain(timeoutMs: number): Promise<void> {
    await this.#listener?.drain(timeoutMs);
  }

  #lazyHandler(settings: ConsoleSettings, requests: Requests, { port, secure }: Listener): S3Handler {
    const { settings: all, keyring: directory, store, map, clock, log } = this.parts;
    const context: ConsoleContext = {
      ...requests,
      settings,
      s3Address: { host: all.address.host, port, secure },
      directory,
      store,
      trustedProxies: all.trustedProxies ?? [],
      region: () => all.region,
      deployment: () => map()?.deployment,
      clock,
      log,
    };
    let loading: Promise<S3Handler> | undefined;
    return (request, response): void => {
      loading ??= import("../console/server.ts").then(({ createConsoleHandler }) => createConsoleHandler(context));
      loading
        .then((handle) => handle(request, response))
        .catch((error: unknown) => {
          log.error("The console cannot be loaded", { cause: errorMessage(error) });
          response.destroy();
        });
    };
  }
}
