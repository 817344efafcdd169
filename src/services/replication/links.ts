/** This node's connections to targets. Routes to the same store with the same key share them, and their limits. */
import type { Clock } from "../../common/clock.ts";
import { BunkerError } from "../../common/errors.ts";
import type { Log } from "../../common/log.ts";
import { Turns } from "../../store/turns.ts";
import type { Sealer } from "../config/document.ts";
import { Refused } from "../remote/errors.ts";
import { RemoteStore } from "../remote/remote-store.ts";
import { TAKES_REPLICAS } from "../remote/replica-protocol.ts";
import { textOf } from "../remote/reply-body.ts";
import type { Weight } from "./backlog.ts";
import { JOBS_AT_ONCE } from "./lane.ts";
import { sealPlace, type Target } from "./settings.ts";
import { Throttle } from "./throttle.ts";

const TIMEOUT_MS = 10_000;
const IDLE_MS = 60_000;

export type Address = Pick<
  Target,
  "id" | "origin" | "bucket" | "region" | "accessKey" | "secretKey" | "sealedSecretKey"
>;

export interface LinkParts {
  sealer: Sealer;
  authorities(): string[];
  clock: Clock;
  log: Log;
}

export interface RemoteBucket {
  isVersioned: boolean;
  /** Only a Bunker tells. */
  id: number | undefined;
}

/** What a route's transfers go through. */
export interface Channel {
  turns: Record<Weight, Turns>;
  throttle: Throttle;
}

export class Link {
  readonly #channels = new Map<string, Channel>();
  #isBunker = false;
  users = 0;
  usedAt = 0;

  constructor(
    readonly remote: RemoteStore,
    private readonly clock: Clock,
  ) {}

  async describe(bucket: string): Promise<RemoteBucket> {
    const reply = await this.remote.send({ method: "GET", bucket, query: new URLSearchParams({ versioning: "" }) });
    const text = await textOf(reply);
    if (!text.includes("<VersioningConfiguration")) throw new Refused(502, reply.headers, Buffer.alloc(0));
    const id = reply.headers[TAKES_REPLICAS];
    return {
      isVersioned: /<Status>\s*Enabled/.test(text),
      id: id === undefined ? undefined : Number(id),
    };
  }

  /** Another kind of store would ignore what makes a request a replica's, and store ciphertext as if it were content. */
  async requireBunker(bucket: string): Promise<void> {
    this.#isBunker ||= (await this.describe(bucket)).id !== undefined;
    if (!this.#isBunker)
      throw new BunkerError("NotBunker", "The target was a Bunker when it was added, and is not now.");
  }

  noteOutage(): void {
    this.#isBunker = false;
  }

  /** A route with a bandwidth limit has its own, since it keeps its turns for long. */
  channelOf({ id, bytesPerSecond }: Pick<Target, "id" | "bytesPerSecond">): Channel {
    const name = bytesPerSecond ? id : "";
    const channel = this.#channels.get(name) ?? {
      turns: { small: new Turns(JOBS_AT_ONCE.small), large: new Turns(JOBS_AT_ONCE.large) },
      throttle: new Throttle(this.clock),
    };
    this.#channels.set(name, channel);
    return channel;
  }
}

export class Links {
  readonly #links = new Map<string, Link>();
  #isClosed = false;

  constructor(private readonly parts: LinkParts) {}

  async use<Result>(address: Address, work: (link: Link) => Promise<Result>): Promise<Result> {
    const { clock } = this.parts;
    if (this.#isClosed) throw new BunkerError("ServiceUnavailable", "The server is stopping.");
    const { origin, region, accessKey, secretKey, sealedSecretKey } = address;
    const name = JSON.stringify([origin, region, accessKey, secretKey ?? sealedSecretKey]);
    const link = this.#links.get(name) ?? this.#open(name, address);
    link.users++;
    try {
      return await work(link);
    } finally {
      link.users--;
      link.usedAt = clock.monotonic();
    }
  }

  #open(name: string, address: Address): Link {
    const { sealer, authorities, clock, log } = this.parts;
    const { origin, region, accessKey, sealedSecretKey = "" } = address;
    const credentials = { accessKey, secretKey: address.secretKey ?? sealer.open(sealedSecretKey, sealPlace(address)) };
    const link = new Link(
      new RemoteStore({ origin, region, credentials, timeoutMs: TIMEOUT_MS, authorities }, clock, log),
      clock,
    );
    this.#links.set(name, link);
    const closeIfIdle = (): void => {
      if (this.#isClosed) return;
      if (link.users > 0 || clock.monotonic() - link.usedAt < IDLE_MS) return void clock.after(IDLE_MS, closeIfIdle);
      this.#links.delete(name);
      link.remote.close();
    };
    clock.after(IDLE_MS, closeIfIdle);
    return link;
  }

  close(): void {
    this.#isClosed = true;
    for (const { remote } of this.#links.values()) remote.close();
  }
}
