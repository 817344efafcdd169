/** A running MinIO, or any other S3 store, as the source of an import. It is only sent GET and HEAD. */
import { hash } from "node:crypto";
import { compareKeys } from "../../../common/key-order.ts";
import { isVersionId } from "../../../drive/version-ids.ts";
import type { StoreKind } from "../connect.ts";
import { type Endpoint, isRefusal, type Listed } from "../endpoint.ts";
import { exportedIdentities } from "../identities.ts";
import { type Report, reasonOf } from "../report.ts";
import { LEFT_BEHIND, readSetting, SETTINGS } from "../settings.ts";
import {
  type BucketSettings,
  type Identities,
  NULL_ID,
  SERVER_CONFIGURATION,
  type Source,
  type SourceVersion,
} from "../source.ts";
import { elementsIn, textIn } from "../xml.ts";
import { type BucketTraits, LiveObject } from "./live-object.ts";

/** An id of another form becomes a UUID, and the same one in every run. */
function idInTarget(id: string): string {
  if (id === NULL_ID || isVersionId(id)) return id;
  return hash("sha256", id).replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, "$1-$2-$3-$4-$5");
}

export class LiveSource implements Source {
  readonly #traits = new Map<string, BucketTraits>();

  constructor(
    private readonly store: Endpoint,
    private readonly kind: StoreKind,
    private readonly report: Report,
  ) {}

  get isMinio(): boolean {
    return this.kind === "MinIO";
  }

  get #hasAdminApi(): boolean {
    return this.kind !== "other";
  }

  buckets(): Promise<string[]> {
    return this.store.buckets();
  }

  async settings(bucket: string): Promise<BucketSettings> {
    const { isMinio } = this;
    await this.store.xml({ bucket, query: { "list-type": "2", "max-keys": "1" } });
    const settings: BucketSettings = new Map();
    for (const name of [...SETTINGS, ...LEFT_BEHIND.keys()]) {
      if (name === "quota" && !this.#hasAdminApi) continue;
      const text = await readSetting(this.store, bucket, name).catch((error: Error) => error);
      if (text !== undefined) settings.set(name, text);
    }
    const hasAcls = !isMinio && !String(settings.get("ownershipControls")).includes("BucketOwnerEnforced");
    this.#traits.set(bucket, {
      name: bucket,
      isVersioned: settings.has("versioning"),
      countsTags: this.#hasAdminApi,
      hasAcls,
    });
    return settings;
  }

  async *versions(bucket: string): AsyncGenerator<SourceVersion> {
    const traits = this.#traitsOf(bucket);
    // Times may be as coarse as a second. Versions that share one are counted from the oldest, which later ones leave as it is.
    let tied: Listed[] = [];
    const release = (): SourceVersion[] => tied.map((listed, at) => this.#versionOf(traits, listed, tied.length - at));
    for await (const listed of this.store.list(bucket, traits.isVersioned)) {
      if (listed.key !== tied[0]?.key || listed.modifiedAt !== tied[0].modifiedAt) {
        yield* release();
        tied = [];
      }
      tied.push(listed);
    }
    yield* release();
  }

  #versionOf(traits: BucketTraits, listed: Listed, place: number): SourceVersion {
    const { key, id, isLatest, size, modifiedAt } = listed;
    // A key's only version, overwritten within one tick of the source's clock, must outrank what an earlier run sent.
    const tiebreak = traits.isVersioned
      ? Math.min(place, 0xffff) * 2 ** 24 + (Bun.hash.xxHash32(id) >>> 8)
      : Math.floor(this.store.now() / 10);
    return {
      ...{ key, id: idInTarget(id), isLatest, size },
      microseconds: modifiedAt * 1000,
      order: tiebreak,
      describe: () => new LiveObject(this.store, traits, listed).describe(),
    };
  }

  async *sizes(bucket: string): AsyncGenerator<number> {
    const isVersioned = (await readSetting(this.store, bucket, "versioning")) !== undefined;
    for await (const { size } of this.store.list(bucket, isVersioned)) yield size;
  }

  async lacking(bucket: string, key: string, ids: string[]): Promise<Set<string>> {
    const { isVersioned } = this.#traitsOf(bucket);
    const lacking = new Set(ids);
    for await (const listed of this.store.list(bucket, isVersioned, key)) {
      if (compareKeys(listed.key, key) > 0) break;
      if (listed.key === key) lacking.delete(idInTarget(listed.id));
    }
    // MinIO serves keys that it does not list.
    for (const id of this.kind === "MinIO" ? lacking : []) {
      const isAbsent = await this.store.call({ method: "HEAD", bucket, key, query: { versionId: id } }).then(
        () => false,
        (error: unknown) => isRefusal(error, 404) && error.headers["x-amz-delete-marker"] !== "true",
      );
      if (!isAbsent) lacking.delete(id);
    }
    return lacking;
  }

  reportLimits(): void {
    const note = (item: string, reason: string): void => this.report.add("note", { item }, reason);
    if (this.#hasAdminApi) note("server configuration", SERVER_CONFIGURATION);
    else note("users and policies", "The source is not MinIO, and S3's API does not tell them.");
    if (!this.isMinio) return;
    note(
      "hidden keys",
      "MinIO does not list a/b while there is an object a. Only `bunker import minio` finds such keys.",
    );
  }

  async identities(): Promise<Identities | undefined> {
    return this.#hasAdminApi ? exportedIdentities(this.store) : undefined;
  }

  async reportUploads(buckets: string[]): Promise<void> {
    for (const bucket of buckets.filter((name) => this.#traits.has(name))) {
      await this.#reportUploadsOf(bucket).catch((error: unknown) => {
        if (!isRefusal(error, 501)) this.report.add("failed", { bucket, item: "unfinished uploads" }, reasonOf(error));
      });
    }
  }

  async #reportUploadsOf(bucket: string): Promise<void> {
    for (let position = {}; ; ) {
      const page = await this.store.xml({ bucket, query: { uploads: "", ...position } });
      for (const upload of elementsIn(page, "Upload")) {
        const reason = `It was begun at ${textIn(upload, "Initiated")} and is not finished. Finish or abort it, and run again.`;
        this.report.add("failed", { bucket, key: textIn(upload, "Key") ?? "", item: "upload" }, reason);
      }
      const next = {
        "key-marker": textIn(page, "NextKeyMarker") ?? "",
        "upload-id-marker": textIn(page, "NextUploadIdMarker") ?? "",
      };
      if (textIn(page, "IsTruncated") !== "true" || Bun.deepEquals(next, position)) return;
      position = next;
    }
  }

  #traitsOf(bucket: string): BucketTraits {
    const traits = this.#traits.get(bucket);
    if (!traits) throw new Error(`The settings of ${bucket} have not been read.`);
    return traits;
  }
}
