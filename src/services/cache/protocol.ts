/** What the main thread and a cache drive's thread say to each other. A drive handles its calls in order. */
import type { SharedBytes } from "../../codec/arena.ts";
import { defineCall } from "../../grid/definitions.ts";
import type { ListOptions } from "../../store/object-store.ts";
import type { RemoteHeaders } from "../remote/errors.ts";

/** What one checksum covers, and so the least that is read from a drive. */
export const BLOCK_BYTES = 64 * 1024;
/** The least that is fetched and stored. An object may have any of its segments cached. */
export const SEGMENT_BYTES = 16 * BLOCK_BYTES;

export type Quota = { percent: number } | { bytes: number };

export interface DriveSetup {
  path: string;
  quota: Quota;
  /** What has not been used for this long is dropped. It may be infinite. */
  expiryMs: number;
  /** Stands for the upstream and the key. What was cached for another is dropped. */
  owner: string;
}

export interface ObjectName {
  bucket: string;
  key: string;
  /** The upstream's version id. Empty for the latest. */
  version: string;
}

/** When the upstream was asked, by the wall clock and by the monotonic clock of one run of the edge. */
export interface Validation {
  time: number;
  run: string;
  tick: number;
}

/** What the upstream last said of an object. */
export interface Description {
  /** As sent, with its quotes. */
  etag: string;
  size: number;
  modifiedAt: number;
  headers: RemoteHeaders;
  /** Absent when the object does not say. */
  lifetimeMs?: number;
  mustRevalidate?: boolean;
  validated: Validation;
}

export interface Entry {
  /** Names the bytes of one ETag, and is never used again. They outlive the object's name while they are being read. */
  id: string;
  description: Description;
  isComplete: boolean;
  /** False for an object that is larger than the quota. */
  fits: boolean;
  /** All of an object of one block, if it was asked for and is intact. */
  content?: Uint8Array;
}

/** Segments, from the first up to but not including the end. */
export interface Span {
  first: number;
  end: number;
}

export interface Scope {
  bucket: string;
  /** With all their versions. Without keys, everything in the bucket. */
  keys?: string[];
}

/** Entries that are to lose their names. */
export type Forgotten = Scope | { id: string } | "everything";

export interface DriveReport {
  /** Differs each time that the drive has been opened. */
  opening: string;
  totalBytes: number;
  quotaBytes: number;
  usedBytes: number;
  objects: number;
  evictions: number;
  damagedBlocks: number;
}

/** An object, or without a description a common prefix. */
export interface Listed {
  key: string;
  description?: Description;
}

export interface Recording {
  /** Without one, the entry serves only the reads that are under way. */
  name: ObjectName | undefined;
  description: Description;
  /** Bytes that were staged for it. Otherwise it keeps those that it has, unless its ETag has changed. */
  stagedId?: string;
}

/** The bytes lie within one segment. `into` has room for a segment; without it they come back in the reply. */
export interface Reading {
  id: string;
  offset: number;
  length: number;
  into?: SharedBytes;
}

export const cacheCalls = {
  /** Opens the drive if it is not open, and does some of its chores. */
  check: defineCall<void, DriveReport>(220, "cache.check"),
  find: defineCall<{ name: ObjectName; withContent: boolean }, Entry | undefined>(221, "cache.find"),
  record: defineCall<Recording, Entry>(222, "cache.record"),
  /** Returns the id to write the bytes under, unless they cannot fit. */
  stage: defineCall<{ size: number }, string | undefined>(223, "cache.stage"),
  /** False if it was not needed or there is no room. */
  write: defineCall<{ id: string; segment: number; bytes: Uint8Array | SharedBytes }, boolean>(224, "cache.write"),
  /** Nothing if the bytes are missing or damaged. */
  read: defineCall<Reading, Uint8Array | SharedBytes | undefined>(225, "cache.read"),
  /** The first run of segments that the span lacks. */
  gap: defineCall<{ id: string; span: Span }, Span | undefined>(226, "cache.gap"),
  forget: defineCall<Forgotten, void>(227, "cache.forget"),
  /** Only objects whose latest version is cached whole. */
  list: defineCall<{ bucket: string; options: ListOptions }, Listed[]>(228, "cache.list"),
  buckets: defineCall<void, string[]>(229, "cache.buckets"),
};

export function segmentOf(offset: number): number {
  return Math.floor(offset / SEGMENT_BYTES);
}

export function spanOf(offset: number, length: number): Span {
  return { first: segmentOf(offset), end: Math.ceil((offset + length) / SEGMENT_BYTES) };
}
