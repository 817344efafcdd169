/**
 * What sites say to each other: signed POSTs to the admin API, each of which can be repeated. Requests and replies are
 * JSON, sealed under the secret that signs, so that users' secrets are safe even over plain HTTP.
 */
import { hash } from "node:crypto";
import { KmsKey } from "../../iam/kms.ts";
import type { Inventory } from "./inventory.ts";
import type { Invitation, Link } from "./link.ts";
import type { Roster, Site } from "./roster.ts";
import type { Item } from "./state.ts";

/** After the admin API's own path. An incompatible change takes a new number. */
export const PEER_PATH = "/site-replication/bunker/1";
export const MAX_MESSAGE_BYTES = 64 * 2 ** 20;

export interface Description {
  id: string;
  region: string;
  link: Pick<Link, "id" | "roster"> | undefined;
  /** The names of its identity providers. */
  providers: string[];
  inventory: Inventory;
}

export interface OwnedBucket {
  name: string;
  owner: string;
}

/** Asked with an administrator's key, to link sites. */
export interface SetupCalls {
  describe(request: null): Promise<Description>;
  join(invitation: Invitation): Promise<null>;
}

/** Asked with the key of a linked site. */
export interface PeerCalls {
  hello(roster: Roster): Promise<Roster>;
  /** Given digests by path, it returns the paths at which it has something else. */
  offer(digests: Record<string, string>): Promise<string[]>;
  /** Returns why some could not be applied, by path. */
  take(items: Item[]): Promise<Record<string, string>>;
  inventory(request: null): Promise<Inventory>;
  /** Why the bucket should not be deleted yet, if there is a reason. */
  objection(bucket: OwnedBucket): Promise<string | null>;
  /** Greets these sites at these endpoints, and returns what went wrong. */
  reach(sites: Site[]): Promise<string[]>;
}

export type Calls = SetupCalls & PeerCalls;
export type RequestOf<Name extends keyof Calls> = Parameters<Calls[Name]>[0];
export type ReplyOf<Name extends keyof Calls> = Awaited<ReturnType<Calls[Name]>>;

/** One call's two messages. A reply opens only for the request that it answers. */
export class Envelope {
  readonly #key: KmsKey;
  #context: string;

  constructor(secretKey: string, call: keyof Calls) {
    this.#key = new KmsKey("", hash("sha256", `bunker sites ${secretKey}`, "buffer"));
    this.#context = call;
  }

  seal(message: unknown): Buffer {
    const bytes = Buffer.from(this.#key.seal(Buffer.from(JSON.stringify(message)), this.#context).data, "base64");
    this.#context = hash("sha256", bytes);
    return bytes;
  }

  /** Undefined when it was not sealed with this secret. */
  open<Message>(bytes: Buffer): Message | undefined {
    const plain = this.#key.open({ key: "", data: bytes.toString("base64") }, this.#context);
    this.#context = hash("sha256", bytes);
    return plain && JSON.parse(plain.toString());
  }
}
