import { Detail } from "../drive/drive.ts";
import type { Router } from "../grid/router.ts";
import { serve } from "../grid/service.ts";
import { amend } from "./amendment.ts";
import { addDeleteMarker, deleteVersion } from "./deletion.ts";
import { holdingOf } from "./homes.ts";
import { readLatest } from "./latest.ts";
import { isVersion, type ListEntry, listRange, mergeRange } from "./listing.ts";
import { getObject, putInline, putStaged, summarize } from "./object-operations.ts";
import { downloadStream, type ObjectRow, type SetService, setCalls, stageStream, type VersionRow } from "./protocol.ts";
import { repair } from "./repair.ts";
import type { SetViews } from "./set-views.ts";
import { readSettledPage } from "./settled-page.ts";
import { survey } from "./survey.ts";
import { disown, examine, markRestore, switchToTier } from "./tiering.ts";
import { transact } from "./transaction.ts";
import { discard, download, stage } from "./transfer.ts";
import { completeUpload } from "./upload-completion.ts";
import { abortUpload, commitPart, createUpload, getUpload, listParts } from "./upload-operations.ts";
import { listCurrent, listVersions, type RankedEntry } from "./version-listing.ts";

function toObjectRow({ key, record }: ListEntry): ObjectRow {
  if (!record) return [key];
  const { size, modifiedAt, etag, storageClass, checksum, acl, transition } = record;
  return [key, size, modifiedAt, etag, storageClass, checksum, acl, transition?.tier];
}

function toVersionRow(entry: RankedEntry): VersionRow {
  const { key, rank, isLatest } = entry;
  return isVersion(entry) ? [key, rank, { ...summarize(entry), acl: entry.record.acl, isLatest }] : [key, rank];
}

export function setService(sets: SetViews): SetService {
  return {
    putInline: (request) => putInline(sets.acrossPools(request), request),
    putStaged: (request) => putStaged(sets.acrossPools(request), request),
    discard: async (request) => discard(sets.of(request), request.staged),
    getObject: (request) => getObject(sets.of(request), request),
    deleteVersion: (request) => deleteVersion(sets.of(request), request),
    addDeleteMarker: (request) => addDeleteMarker(sets.acrossPools(request), request),
    amend: (request) => amend(sets.of(request), request),
    holding: (request) => holdingOf(sets.of(request), request.slot),
    createUpload: (request) => createUpload(sets.acrossPools(request), request),
    getUpload: (request) => getUpload(sets.of(request), request.slot),
    commitPart: (request) => commitPart(sets.of(request), request),
    listParts: (request) => listParts(sets.of(request), request),
    completeUpload: (request) => completeUpload(sets.acrossPools(request), request),
    abortUpload: (request) => abortUpload(sets.of(request), request.slot),
    async listObjects(request) {
      const [set, { query }] = [sets.at(request), request];
      if (request.currentOnly) return (await listCurrent(set, query)).map(toObjectRow);
      // A settled page is passed on as it came, which saves unpacking it twice.
      return (await readSettledPage(set, query)) ?? (await mergeRange(set, query)).map(toObjectRow);
    },
    listVersions: async (request) => (await listVersions(sets.at(request), request.query)).map(toVersionRow),
    list: (request) => listRange(sets.at(request), request.query),
    survey: (request) => survey(sets.at(request), request),
    settle: (request) => transact(sets.of(request), request.slot, (transaction) => transaction.listed(request.slot)),
    async latest(request) {
      const { version, record } = await readLatest(sets.of(request), request.slot, Detail.record);
      return record && { key: request.slot.key, version, record };
    },
    repair: (request) => repair(sets.of(request), request.slot, request.deep),
    examine: (request) => examine(sets.of(request), request.slot),
    switchToTier: (request) => switchToTier(sets.of(request), request.slot, request),
    disown: (request) => disown(sets.of(request), request.slot, request),
    markRestore: (request) => markRestore(sets.of(request), request.slot, request.id, request.restore),
  };
}

export function serveSets(router: Router, sets: SetViews): void {
  serve(router, setCalls, setService(sets));
  router.onStream(stageStream, (request, blocks) => stage(sets.of(request), request, blocks));
  router.onStream(downloadStream, (request, stream) =>
    download(sets.of(request), request, (bytes) => stream.send(bytes)),
  );
}
