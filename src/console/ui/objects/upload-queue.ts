/** The files that are on their way. It outlives the page that they were dropped on. */
import { hasStatus, messageOf } from "../client/api.ts";
import type { Place } from "../client/s3.ts";
import { uploadFile } from "../client/upload.ts";
import { formatNumber } from "../format.ts";

/** Browsers open six connections to a host, and the page needs some too. */
const AT_ONCE = 4;
export const MAX_UPLOADS = 100_000;

export interface Upload {
  readonly id: number;
  readonly place: Place;
  readonly file: Blob;
  state: "waiting" | "sending" | "done" | "exists" | "failed" | "cancelled";
  sentBytes: number;
  replaces: boolean;
  problem?: string;
}

export function pathOf({ bucket, key }: Place): string {
  return `${bucket}/${key}`;
}

export function tooManyFiles(): Error {
  return new Error(`At most ${formatNumber(MAX_UPLOADS)} files can be uploaded at a time.`);
}

export class UploadQueue {
  uploads: Upload[] = [];
  /** Last first. */
  #waiting: Upload[] = [];
  readonly #sending = new Map<Upload, AbortController>();
  readonly #events = new EventTarget();

  get isBusy(): boolean {
    return this.#sending.size > 0;
  }

  /** Returns what stops listening. */
  listen(event: "change" | "idle", listener: () => void): () => void {
    this.#events.addEventListener(event, listener);
    return () => this.#events.removeEventListener(event, listener);
  }

  add(files: { place: Place; file: Blob }[]): void {
    const places = new Set(files.map(({ place }) => pathOf(place)));
    const { isBusy } = this;
    // An older file for the same key goes: sent again, it would land on top of the newer.
    const isKept = ({ state, place }: Upload): boolean =>
      state === "exists" || state === "failed" ? !places.has(pathOf(place)) : isBusy;
    const earlier = this.uploads.filter(isKept);
    if (earlier.length + files.length > MAX_UPLOADS) throw tooManyFiles();
    const firstId = (earlier.at(-1)?.id ?? 0) + 1;
    const added = files.map(
      (one, at): Upload => ({ ...one, id: firstId + at, state: "waiting", sentBytes: 0, replaces: false }),
    );
    this.uploads = earlier.concat(added);
    this.#enqueue(added);
  }

  /** Sends again these, which failed or found an object in their place. The latter then replace it. */
  repeat(uploads: Upload[]): void {
    const chosen = uploads.filter(({ state }) => state === "exists" || state === "failed");
    const newest = new Map(chosen.map((upload) => [pathOf(upload.place), upload]));
    for (const upload of chosen) {
      upload.replaces ||= upload.state === "exists";
      upload.state = newest.get(pathOf(upload.place)) === upload ? "waiting" : "cancelled";
    }
    this.#enqueue(chosen);
  }

  cancel(upload: Upload): void {
    if (upload.state === "waiting") upload.state = "cancelled";
    this.#sending.get(upload)?.abort();
    this.#announce("change");
  }

  cancelAll(): void {
    for (const upload of this.uploads) this.cancel(upload);
  }

  clear(): void {
    this.uploads = [];
    this.#announce("change");
  }

  #announce(event: "change" | "idle"): void {
    this.#events.dispatchEvent(new Event(event));
  }

  #enqueue(uploads: Upload[]): void {
    this.#waiting = uploads.toReversed().concat(this.#waiting);
    this.#fill();
  }

  #fill(): void {
    while (this.#sending.size < AT_ONCE && this.#waiting.length > 0) {
      const next = this.#waiting.pop();
      if (next?.state === "waiting") void this.#send(next);
    }
    this.#announce("change");
    if (!this.isBusy) this.#announce("idle");
  }

  async #send(upload: Upload): Promise<void> {
    const cancelling = new AbortController();
    const onProgress = (sentBytes: number): void => {
      upload.sentBytes = sentBytes;
      this.#announce("change");
    };
    this.#sending.set(upload, cancelling);
    upload.state = "sending";
    try {
      await uploadFile(upload.place, upload.file, { replaces: upload.replaces, signal: cancelling.signal, onProgress });
      upload.state = "done";
    } catch (error) {
      upload.state = cancelling.signal.aborted ? "cancelled" : hasStatus(error, 412) ? "exists" : "failed";
      upload.problem = messageOf(error);
    }
    upload.sentBytes = upload.state === "done" ? upload.file.size : 0;
    this.#sending.delete(upload);
    this.#fill();
  }
}
