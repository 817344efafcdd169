/** What a node's main thread asks of its set workers. A slot and a pool together name a set. */

import type { SharedBytes } from "../codec/arena.ts";
import type { PackedRows, ScanRequest } from "../drive/drive.ts";
import type { Restore, Transition, VersionRecord } from "../drive/record.ts";
import type { Slot } from "../drive/slot.ts";
import { defineCall, defineStream } from "../grid/definitions.ts";
import type { Service } from "../grid/service.ts";
import type { AmendRequest } from "./amendment.ts";
import type { DeleteRequest, MarkerRequest } from "./deletion.ts";
import type { Version } from "./erasure-set.ts";
import type { Holding } from "./homes.ts";
import type { ListEntry } from "./listing.ts";
import type { GetRequest, InlinePutRequest, PutRequest, StoredObject } from "./object-operations.ts";
import type {
  Attributes,
  Checksum,
  Deleted,
  PartInfo,
  PartListing,
  StorageClass,
  UploadInfo,
  VersionSummary,
  Written,
} from "./objects.ts";
import type { RepairOutcome } from "./repair.ts";
import type { Survey, SurveyRequest } from "./survey.ts";
import type { RemoteCopy, Standing, Switch } from "./tiering.ts";
import type { SetAddress, Topology } from "./topology.ts";
import type { FilledBuffer, RangeRequest, Staged, StageRequest } from "./transfer.ts";
import type { CompleteRequest } from "./upload-completion.ts";
import type { PartRequest, UploadRequest } from "./upload-operations.ts";

export interface Located {
  pool: number;
  slot: Slot;
}

/** A common prefix or an object. Listings are large, so their rows have no field names. */
export type ObjectRow =
  | [prefix: string]
  | [
      key: string,
      size: number,
      modifiedAt: number,
      etag: string,
      storageClass: StorageClass,
      checksum?: Checksum,
      acl?: string,
      tier?: string,
    ];

export interface ObjectQuery {
  query: ScanRequest;
  /** The bucket may have versions, of which only the current ones are wanted. */
  currentOnly?: boolean;
}

/** A common prefix, or a version with its rank among those of its key. */
export type VersionRow = [key: string, rank: string, version?: VersionSummary];

function call<Request, Reply>(id: number, name: string): ReturnType<typeof defineCall<Located & Request, Reply>> {
  return defineCall(id, `set.${name}`);
}

export const setCalls = {
  putInline: call<InlinePutRequest, Written>(60, "putInline"),
  putStaged: call<PutRequest & { staged: Staged }, Written>(61, "putStaged"),
  discard: call<{ staged: Staged }, void>(62, "discard"),
  getObject: call<GetRequest, StoredObject>(63, "getObject"),
  deleteVersion: call<DeleteRequest, Deleted>(64, "deleteVersion"),
  addDeleteMarker: call<MarkerRequest, Deleted>(77, "addDeleteMarker"),
  amend: call<AmendRequest, Written>(78, "amend"),
  holding: call<object, Holding>(65, "holding"),
  createUpload: call<UploadRequest & { attributes: Attributes; checksum?: UploadInfo["checksum"] }, UploadInfo>(
    66,
    "createUpload",
  ),
  getUpload: call<object, UploadInfo>(67, "getUpload"),
  commitPart: call<PartRequest, PartInfo>(68, "commitPart"),
  listParts: call<{ afterNumber: number; limit: number }, PartListing>(69, "listParts"),
  completeUpload: call<CompleteRequest, Written>(70, "completeUpload"),
  abortUpload: call<object, void>(71, "abortUpload"),
  listObjects: defineCall<SetAddress & ObjectQuery, ObjectRow[] | PackedRows>(72, "set.listObjects"),
  listVersions: defineCall<SetAddress & { query: ScanRequest }, VersionRow[]>(79, "set.listVersions"),
  list: defineCall<SetAddress & { query: ScanRequest }, ListEntry[]>(73, "set.list"),
  survey: defineCall<SetAddress & SurveyRequest, Survey>(74, "set.survey"),
  settle: call<object, VersionRecord | undefined>(75, "settle"),
  latest: call<object, Version | undefined>(83, "latest"),
  repair: call<{ deep: boolean }, RepairOutcome>(76, "repair"),
  examine: call<object, Standing>(84, "examine"),
  switchToTier: call<Switch, Written>(85, "switchToTier"),
  disown: call<RemoteCopy, boolean>(86, "disown"),
  markRestore: call<{ id: string; restore?: Restore }, Written>(87, "markRestore"),
};
export type SetService = Service<typeof setCalls>;

export const stageStream = defineStream<Located & StageRequest, FilledBuffer, never, Staged>(80, "set.stage", 4);
export const downloadStream = defineStream<Located & RangeRequest, never, SharedBytes, void>(81, "set.download", 6);
export const setTopology = defineCall<Topology, void>(82, "set.topology");

/** What a worker asks of the main thread, which knows the worker that owns each key. */
export const ownerCalls = {
  settle: defineCall<Located, VersionRecord | undefined>(90, "owner.settle"),
  latest: defineCall<Located, Version | undefined>(94, "owner.latest"),
  reportDamage: defineCall<Located, void>(91, "owner.reportDamage"),
  reportRelease: defineCall<{ slot: Slot; transition: Transition }, void>(260, "owner.reportRelease"),
};
export type OwnerService = Service<typeof ownerCalls>;
