/** Moves one version, unless the target has it. That is also how a run resumes: the target is the only record. */
import { NULL_VERSION } from "../../drive/slot.ts";
import type { PartSummary } from "../../set/objects.ts";
import type { PortableVersion } from "../remote/portable-version.ts";
import { nameOfForeign, VersionWriter } from "../remote/version-writer.ts";
import type { TargetBucket } from "./bucket.ts";
import { isDigest, matchingEtag, partsToSend, Ranges, sha256Of } from "./content.ts";
import { isRefusal } from "./endpoint.ts";
import type { Job } from "./job.ts";
import { type Description, NULL_ID, type SourceVersion, Unmovable } from "./source.ts";
import { type Held, TargetVersion } from "./target-version.ts";

/** Undefined for a delete marker. */
type Wanted = Description | undefined;

/** Its id in the target, and the stamp that sorts it there. */
export function nameOf({ id, microseconds, order }: SourceVersion): Pick<PortableVersion, "stamp" | "version"> {
  return nameOfForeign(id === NULL_ID ? NULL_VERSION : id, microseconds, order);
}

function secondOf({ microseconds }: SourceVersion): number {
  return Math.floor(microseconds / 1e6) * 1000;
}

function isSameWrite(held: Held, version: SourceVersion, wanted: Wanted): boolean {
  if (held.modifiedAt !== secondOf(version) || held.isDeleteMarker !== !wanted) return false;
  return !wanted || (held.etag === wanted.etag && held.size === version.size);
}

/** A copy onto itself within one second changes nothing else. A date, and what is not ASCII, have more than one spelling. */
function hasOtherHeaders(held: Held, wanted: Wanted): boolean {
  const isPlain = (value = ""): boolean => !/^=\?|aws-chunked|[^ -~]/.test(value);
  const names = [
    ...Object.keys(wanted?.headers ?? {}),
    ...Object.keys(held.headers).filter((name) => name !== "content-type"),
  ];
  return names.some((name) => {
    const values = [held.headers[name], wanted?.headers[name]];
    return name !== "expires" && values.every(isPlain) && (values[0] ?? "").trim() !== (values[1] ?? "").trim();
  });
}

export class Transfer {
  readonly #writer: VersionWriter;
  /** As a target does that encrypts everything with SSE-KMS. */
  #hidesPartDigests = false;

  constructor(
    private readonly job: Job,
    private readonly bucket: TargetBucket,
  ) {
    this.#writer = new VersionWriter(job.target.remote, { isExact: true });
  }

  /** `onBytes` hears how far the content has got. Throws whatever keeps the version from being moved. */
  async move(version: SourceVersion, onBytes: (position: number) => void): Promise<void> {
    const { report, target, options } = this.job;
    const subject = { bucket: this.bucket.name, key: version.key, version: version.id };
    const described = await version.describe();
    if (described === "gone") return report.add("note", subject, "It was deleted while the import ran.");
    const wanted = described === "marker" ? undefined : described;
    const place = new TargetVersion(target, subject.bucket, version.key, version.id);
    const held = this.bucket.wasEmpty ? undefined : await place.look();
    // Elsewhere the target never replaces a version.
    const isReplaceable = version.id === NULL_ID && this.bucket.versioning !== "Enabled";
    const isThere = held && isSameWrite(held, version, wanted) && !(isReplaceable && hasOtherHeaders(held, wanted));
    if (held && held.modifiedAt > secondOf(version)) throw newerInTarget();

    if (!isThere && !options.isDryRun) {
      await this.bucket.admit(version.id !== NULL_ID || !wanted);
      if (held && !isReplaceable) {
        // What the target has goes only once its replacement is known to be readable.
        if (wanted) await sha256Of(this.#verified(wanted, await wanted.parts()));
        await place.remove();
      }
      await target.persist(() => this.#write(version, wanted, onBytes));
      const now = held && (await place.look());
      if (held && !(now && isSameWrite(now, version, wanted))) throw newerInTarget();
    }
    if (wanted && options.readsBack) {
      const ours = await sha256Of(this.#verified(wanted, await wanted.parts()));
      if ((isThere || !options.isDryRun) && ours !== (await place.sha256())) {
        throw new Unmovable("The target has it, but with other bytes than the source.");
      }
    }
    const changes = isThere && wanted ? await place.changes(held, wanted) : [];
    for (const change of options.isDryRun ? [] : changes) await target.call(change);

    if (changes.length > 0) report.tally.updated++;
    report.tally[isThere ? "present" : "moved"]++;
    if (!isThere) report.tally.movedBytes += version.size;
    for (const omission of wanted?.omissions ?? []) report.add("failed", subject, omission);
  }

  #hasDigest({ etag, encryption }: Description, parts: PartSummary[] | undefined): boolean {
    return !this.job.options.ignoresEtags && encryption?.kind !== "SSE-KMS" && isDigest(etag, parts);
  }

  #verified(wanted: Description, parts: PartSummary[] | undefined): AsyncIterable<Uint8Array> {
    return this.#hasDigest(wanted, parts) ? matchingEtag(wanted.read(), wanted.etag, parts) : wanted.read();
  }

  async #write(version: SourceVersion, wanted: Wanted, onBytes: (position: number) => void): Promise<void> {
    const { key, microseconds, size } = version;
    const common = { ...nameOf(version), key, size, modifiedAt: Math.floor(microseconds / 1000) };
    if (!wanted) {
      const marker: PortableVersion = {
        ...common,
        etag: "",
        storageClass: "STANDARD",
        headers: {},
        isDeleteMarker: true,
      };
      return this.#writer.write(this.bucket.name, marker, () => new Uint8Array());
    }
    const parts = await wanted.parts();
    const sent = partsToSend(size, parts);
    const send = async (isEtagDigest: boolean): Promise<void> => {
      await using ranges = new Ranges(size, () =>
        counted(isEtagDigest ? wanted.read() : this.#verified(wanted, parts), onBytes),
      );
      await this.#writer.write(this.bucket.name, { ...wanted, ...common, parts: sent, isEtagDigest }, ranges.content);
    };
    // Hashing here as well would halve the speed. It is done only to find out why the target disagrees.
    if (sent !== parts || (parts && this.#hidesPartDigests) || !this.#hasDigest(wanted, parts)) return send(false);
    await send(true).catch(async (error: unknown) => {
      if (!isRefusal(error, 400) || error.remoteCode !== "BadDigest") throw error;
      await send(false);
      this.#hidesPartDigests ||= parts !== undefined;
    });
  }
}

function newerInTarget(): Unmovable {
  return new Unmovable("The target has a newer object under this key, which was left as it is.");
}

async function* counted(
  chunks: AsyncIterable<Uint8Array>,
  onBytes: (position: number) => void,
): AsyncGenerator<Uint8Array> {
  let position = 0;
  for await (const chunk of chunks) {
    position += chunk.length;
    onBytes(position);
    yield chunk;
  }
}
