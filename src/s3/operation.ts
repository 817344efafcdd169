import type { Codec } from "../codec/codec.ts";
import type { Clock } from "../common/clock.ts";
import type { Reply } from "../http/reply.ts";
import type { Access, Action } from "../iam/authorize.ts";
import type { Keyring } from "../iam/keyring.ts";
import type { KmsKey } from "../iam/kms.ts";
import type { PolicyCache } from "../iam/policy/cache.ts";
import type { Caller, RequestHeaders } from "../iam/signed-request.ts";
import type { Events } from "../services/events/events.ts";
import type { Replication } from "../services/replication/replication.ts";
import type { Tiering } from "../services/tiering/tiering.ts";
import type { BucketInfo, ObjectStore } from "../store/object-store.ts";
import type { OwnershipRule } from "./access/bucket-access.ts";
import type { ErrorOrigin } from "./error-reply.ts";

/** What a row of the routing table asks of its caller. */
export interface Permission {
  action: Action;
  /** Takes the place of `action` when the request names a version. */
  versionAction?: Action;
  /** The operation does that itself, since it takes more than the request's head. Who can never be allowed stays out. */
  authorizes?: "each bucket" | "each key" | "by its body";
}

/**
 * A request that has been identified, and allowed the action that its row of the routing table declares. Reading its
 * body whole renews `caller`, `bucketInfo` and `access`, so take those afterwards.
 */
export interface S3Request {
  /** Valid, or empty for the service. */
  bucket: string;
  /** Valid, or empty for a bucket. */
  key: string;
  /** As the store takes it, from `versionId`. */
  version: string | undefined;
  /** Undefined when there is no such bucket, which the store will then say. */
  bucketInfo: BucketInfo | undefined;
  query: URLSearchParams;
  /** With those that a presigner moved into the query. */
  headers: RequestHeaders;
  caller: Caller;
  /** What was asked of the policies, to ask about more in the same bucket. */
  access: Access;
  connection: Connection;
}

export interface Connection {
  /** The URL that was asked for, without its query. */
  readonly location: string;
  readonly origin: ErrorOrigin;
  /** The body as it is on the wire. The client is asked for it when the first chunk is. */
  receive(): AsyncIterable<Buffer>;
  /** For long work that reads no body, and would not otherwise notice that its client has left. */
  throwIfClosed(): void;
}

export interface S3Context {
  store: ObjectStore;
  codec: Codec;
  policies: PolicyCache;
  keyring: Keyring;
  clock: Clock;
  /** Absent where buckets have no events. */
  events?: Pick<Events, "isHeard" | "announce" | "targets" | "watchers">;
  /** Absent where buckets are not replicated. */
  replication?: Pick<Replication, "statusOf" | "report" | "wake">;
  tiering?: Pick<Tiering, "tiers" | "restorer">;
  /** Empty when any region is accepted. */
  region: string;
  /** The first is the default. */
  kmsKeys?: readonly KmsKey[];
  /** Objects that ask for no encryption get SSE-KMS. */
  autoEncryption?: boolean;
  /** Of new buckets that ask for none. */
  objectOwnership?: OwnershipRule;
}

/** Parses the request, authorizes anything more that it touches, calls the store, and renders the reply. */
export type Operation = (request: S3Request, context: S3Context) => Promise<Reply>;

export interface Route extends Permission {
  /** AWS's name for the operation. */
  api: string;
  run: Operation;
  /** Clients send it before they know the region, so it may be signed for any. */
  anyRegion?: true;
  /** It takes time in proportion to an object that the client is not sending, so its reply may need a heartbeat. */
  slow?: true;
}

/** A request to an edge, which has no buckets of its own. It is identified and authenticated, and not yet authorized. */
export type RelayedRequest = Pick<S3Request, "bucket" | "key" | "query" | "headers" | "caller" | "connection"> &
  Pick<Route, "api" | "action">;

/** Stands in for every operation. */
export type Relay = (request: RelayedRequest) => Promise<Reply>;

/** By method, target, sub-resource, and whether there is an `x-amz-copy-source`. */
export type Routes = Readonly<Record<string, Route>>;
