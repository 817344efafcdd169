import { STORED_PREFIX } from "../../protocol.ts";
import { ApiError, apiUrl, hasStatus, OWN_HEADERS, type Query, refusal, unreachable } from "./api.ts";
import { writeInParts } from "./multipart.ts";
import { headObject, type Place } from "./s3.ts";

const PART_BYTES = 16 * 2 ** 20;
const RETRY_PAUSES_MS = [500, 2000, 5000];

export interface Transfer {
  /** Otherwise an object that exists is a refusal with status 412. */
  replaces: boolean;
  signal: AbortSignal;
  onProgress(sentBytes: number): void;
}

/** `fetch` tells nothing of an upload's progress. Resolves to the ETag. */
function put(query: Query, body: Blob, headers: Record<string, string>, transfer: Transfer): Promise<string> {
  const { signal, onProgress } = transfer;
  signal.throwIfAborted();
  const { promise, resolve, reject } = Promise.withResolvers<string>();
  const request = new XMLHttpRequest();
  const abort = (): void => request.abort();
  request.open("PUT", apiUrl("s3", query));
  for (const [name, value] of Object.entries({ ...OWN_HEADERS, ...headers })) request.setRequestHeader(name, value);
  request.upload.onprogress = ({ loaded }) => onProgress(loaded);
  request.onloadend = () => {
    signal.removeEventListener("abort", abort);
    if (request.status === 200) resolve(request.getResponseHeader("etag") ?? "");
    else if (signal.aborted) reject(signal.reason);
    else reject(request.status === 0 ? unreachable() : refusal(request.status, request.responseText));
  };
  signal.addEventListener("abort", abort);
  request.send(body);
  return promise;
}

async function withRetries(attempt: () => Promise<string>): Promise<string> {
  for (const pauseMs of RETRY_PAUSES_MS) {
    try {
      return await attempt();
    } catch (error) {
      if (!hasStatus(error, 0, 502, 503, 504)) throw error;
      await new Promise((resolve) => setTimeout(resolve, pauseMs));
    }
  }
  return attempt();
}

export async function uploadFile(place: Place, file: Blob, transfer: Transfer): Promise<void> {
  const headers = { [`${STORED_PREFIX}content-type`]: file.type || "application/octet-stream" };
  const conditions: Record<string, string> = transfer.replaces ? {} : { "if-none-match": "*" };
  if (file.size <= PART_BYTES)
    return void (await withRetries(() => put(place, file, { ...headers, ...conditions }, transfer)));

  // The condition is checked only once every part has been sent.
  const isTaken = !transfer.replaces && (await headObject(place).then(Boolean, () => false));
  if (isTaken) throw new ApiError("PreconditionFailed", "The object exists.", 412);
  const sendPart = (query: Query, start: number, end: number): Promise<string> => {
    const onProgress = (sentBytes: number): void => transfer.onProgress(start + sentBytes);
    return withRetries(() => put(query, file.slice(start, end), {}, { ...transfer, onProgress }));
  };
  await writeInParts(place, { size: file.size, partBytes: PART_BYTES, headers, conditions, sendPart });
}
