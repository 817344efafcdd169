import type { Router } from "../grid/router.ts";
import { serve } from "../grid/service.ts";
import { holdingOf } from "./homes.ts";
import { type ListEntry, listRange } from "./listing.ts";
import { deleteObject, getObject, putInline, putStaged } from "./object-operations.ts";
import { downloadStream, type ObjectRow, type SetService, setCalls, stageStream } from "./protocol.ts";
import { repair } from "./repair.ts";
import type { SetViews } from "./set-views.ts";
import { survey } from "./survey.ts";
import { transact } from "./transaction.ts";
import { discard, download, stage } from "./transfer.ts";
import { abortUpload, commitPart, completeUpload, createUpload, getUpload, listParts } from "./upload-operations.ts";

function toObjectRow({ key, record }: ListEntry): ObjectRow {
  return record ? [key, record.size, record.modifiedAt, record.etag, record.storageClass, record.checksum] : [key];
}

export function setService(sets: SetViews): SetService {
  return {
    putInline: (request) => putInline(sets.acrossPools(request), request),
    putStaged: (request) => putStaged(sets.acrossPools(request), request),
    discard: async (request) => discard(sets.of(request), request.staged),
    getObject: (request) => getObject(sets.of(request), request.slot, request.withContent),
    deleteObject: (request) => deleteObject(sets.of(request), request.slot, request.conditions),
    holding: (request) => holdingOf(sets.of(request), request.slot),
    createUpload: (request) => createUpload(sets.acrossPools(request), request),
    getUpload: (request) => getUpload(sets.of(request), request.slot),
    commitPart: (request) => commitPart(sets.of(request), request),
    listParts: (request) => listParts(sets.of(request), request),
    completeUpload: (request) => completeUpload(sets.acrossPools(request), request),
    abortUpload: (request) => abortUpload(sets.of(request), request.slot),
    listObjects: async (request) => (await listRange(sets.at(request), request.query)).map(toObjectRow),
    list: (request) => listRange(sets.at(request), request.query),
    survey: (request) => survey(sets.at(request), request),
    settle: (request) => transact(sets.of(request), request.slot, (transaction) => transaction.listed(request.slot)),
    repair: (request) => repair(sets.of(request), request.slot, request.deep),
  };
}

export function serveSets(router: Router, sets: SetViews): void {
  serve(router, setCalls, setService(sets));
  router.onStream(stageStream, (request, blocks) => stage(sets.of(request), request, blocks));
  router.onStream(downloadStream, (request, stream) =>
    download(sets.of(request), request, (bytes) => stream.send(bytes)),
  );
}
