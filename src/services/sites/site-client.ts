import type { Clock } from "../../common/clock.ts";
import { BunkerError } from "../../common/errors.ts";
import type { Log } from "../../common/log.ts";
import { Refused, Unreachable } from "../remote/errors.ts";
import { type RemoteSettings, RemoteStore } from "../remote/remote-store.ts";
import { readBody } from "../remote/reply-body.ts";
import { type Calls, Envelope, MAX_MESSAGE_BYTES, PEER_PATH, type ReplyOf, type RequestOf } from "./protocol.ts";

const TIMEOUT_MS = 5000;
const NOT_BUNKER = "is not a Bunker deployment with site replication. Only those can be linked";

export interface Surroundings {
  clock: Clock;
  log: Log;
  /** Certificates that are trusted beside the usual ones. */
  authorities(): string[];
}

/** Its message names the site and the cause. */
export class SiteProblem extends BunkerError<"XMinioSiteReplicationPeerResp"> {
  constructor(site: string, problem: string) {
    super("XMinioSiteReplicationPeerResp", `The site ${JSON.stringify(site)} ${problem}.`);
  }
}

function problemOf({ status, headers, body }: Refused): string {
  if (headers.server !== "Bunker") return status >= 500 ? `is behind something that answered ${status}` : NOT_BUNKER;
  try {
    const { Code, Message } = JSON.parse(body.toString());
    return Code === "NotImplemented" ? NOT_BUNKER : `answered ${Code}: ${Message.replace(/\.$/, "")}`;
  } catch {
    return `answered ${status}`;
  }
}

/** Makes calls of one site with one key. */
export class SiteClient {
  readonly #remote: RemoteStore;

  constructor(
    readonly name: string,
    readonly endpoint: string,
    readonly credentials: RemoteSettings["credentials"],
    { clock, log, authorities }: Surroundings,
  ) {
    const settings = { origin: endpoint, credentials, region: "us-east-1", timeoutMs: TIMEOUT_MS };
    this.#remote = new RemoteStore({ ...settings, authorities }, clock, log);
  }

  get isOnline(): boolean {
    return this.#remote.isOnline;
  }

  /** Fails with a `SiteProblem`. */
  async call<Name extends keyof Calls>(name: Name, request: RequestOf<Name>): Promise<ReplyOf<Name>> {
    try {
      return await this.#send(name, request).catch((error: unknown) => {
        // A kept connection may have been closed since its last use.
        if (error instanceof Unreachable && error.reason === "ECONNRESET") return this.#send(name, request);
        throw error;
      });
    } catch (error) {
      if (error instanceof Unreachable) throw new SiteProblem(this.name, `cannot be reached (${error.reason})`);
      throw error instanceof Refused ? new SiteProblem(this.name, problemOf(error)) : error;
    }
  }

  async #send<Name extends keyof Calls>(name: Name, request: RequestOf<Name>): Promise<ReplyOf<Name>> {
    const envelope = new Envelope(this.credentials.secretKey, name);
    const path = { bucket: "minio", key: `admin/v3${PEER_PATH}/${name}` };
    const { body } = await this.#remote.send({ method: "POST", ...path, body: envelope.seal(request) });
    const bytes = await readBody(body, MAX_MESSAGE_BYTES);
    if (bytes.length > MAX_MESSAGE_BYTES) throw new SiteProblem(this.name, "sent a reply that is too large");
    const reply = envelope.open<ReplyOf<Name>>(bytes);
    if (reply === undefined) throw new SiteProblem(this.name, NOT_BUNKER);
    return reply;
  }

  [Symbol.dispose](): void {
    this.#remote.close();
  }
}
