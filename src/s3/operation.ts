import type { Codec } from "../codec/codec.ts";
import type { Reply } from "../http/reply.ts";
import type { Access, Action } from "../iam/authorize.ts";
import type { PolicyCache } from "../iam/policy/cache.ts";
import type { Caller, RequestHeaders } from "../iam/signed-request.ts";
import type { ObjectStore } from "../store/object-store.ts";

/** What a row of the routing table asks of its caller. */
export interface Permission {
  action: Action;
  /** Takes the place of `action` when the request names a version. */
  versionAction?: Action;
  /** The operation authorizes each of these that it touches. Callers who can be allowed none never reach it. */
  authorizesEach?: "bucket" | "key";
}

/** A request that has been identified, and allowed the action that its row of the routing table declares. */
export interface S3Request {
  /** Valid, or empty for the service. */
  bucket: string;
  /** Valid, or empty for a bucket. */
  key: string;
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
  /** The body as it is on the wire. The client is asked for it when the first chunk is. */
  receive(): AsyncIterable<Buffer>;
  /** For long work that reads no body, and would not otherwise notice that its client has left. */
  throwIfClosed(): void;
}

export interface S3Context {
  store: ObjectStore;
  codec: Codec;
  policies: PolicyCache;
  /** Empty when any region is accepted. */
  region: string;
}

/** Parses the request, authorizes anything more that it touches, calls the store, and renders the reply. */
export type Operation = (request: S3Request, context: S3Context) => Promise<Reply>;
