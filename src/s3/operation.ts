import type { Codec } from "../codec/codec.ts";
import type { Reply } from "../http/reply.ts";
import type { Caller, RequestHeaders } from "../iam/signed-request.ts";
import type { ObjectStore } from "../store/object-store.ts";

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
  /** Empty when any region is accepted. */
  region: string;
}

/** Parses the request, authorizes anything more that it touches, calls the store, and renders the reply. */
export type Operation = (request: S3Request, context: S3Context) => Promise<Reply>;
