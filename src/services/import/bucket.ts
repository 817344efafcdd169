/**
 * A bucket of the target, from its creation to its last setting. Only versioning and Object Lock come before the
 * objects. The rest would change them, refuse them, announce them, expire them or expose them while half are missing.
 */
import { ignore, SetupError } from "../../common/errors.ts";
import { TAKES_REPLICAS } from "../remote/replica-protocol.ts";
import { bucketPolicyNote } from "./access-notes.ts";
import { isRefusal } from "./endpoint.ts";
import type { Job } from "./job.ts";
import { reasonOf } from "./report.ts";
import { LEFT_BEHIND, readSetting, SETTINGS, writeSetting } from "./settings.ts";
import type { BucketSettings } from "./source.ts";
import { elementsIn, parseElement, textIn } from "./xml.ts";

const LOCK_ALONE = "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled></ObjectLockConfiguration>";
/** What an earlier run has put in place, and a later one lifts while it writes. */
const OBSTRUCTIVE = ["lifecycle", "quota", "notification"];

function versioningXml(status: string): string {
  return `<VersioningConfiguration><Status>${status}</Status></VersioningConfiguration>`;
}

export class TargetBucket {
  /** It held nothing before this run, so nothing needs to be looked up in it. */
  wasEmpty = true;
  #isNew = false;
  versioning: string | undefined;
  readonly #lifted = new Map<string, string>();
  #lifting: Promise<void> | undefined;
  #enabling: Promise<void> | undefined;

  constructor(
    private readonly job: Job,
    readonly name: string,
    private readonly settings: BucketSettings,
  ) {}

  async prepare(): Promise<void> {
    const { target, options } = this.job;
    const bucket = this.name;
    try {
      const current = await readSetting(target, bucket, "versioning");
      this.versioning = current && textIn(parseElement(current), "Status");
      const page = await target.xml({ bucket, query: { versions: "", "max-keys": "1", "encoding-type": "url" } });
      this.wasEmpty = elementsIn(page, "Version", "DeleteMarker").length === 0;
    } catch (error) {
      if (!isRefusal(error, 404)) throw error;
      this.#isNew = true;
    }
    const wanted = this.#text("versioning");
    const document = wanted === undefined ? undefined : parseElement(wanted);
    if (elementsIn(document, "ExcludedPrefixes").length > 0 || textIn(document, "ExcludeFolders") === "true") {
      this.#fail("versioning", "Bunker cannot exclude keys from versioning, so new writes to them will make versions.");
    }
    if (textIn(document, "MfaDelete") === "Enabled") this.#fail("versioning", "Bunker has no MFA delete.");
    if (options.isDryRun) return;

    if (this.#isNew) await target.call({ method: "PUT", bucket });
    const { headers } = await target.call({ method: "GET", bucket, query: { versioning: "" } });
    if (!headers[TAKES_REPLICAS]) throw new SetupError(`${target.origin} is too old to take an import. Upgrade it.`);
    const status = textIn(document, "Status");
    if (status && status !== this.versioning) await this.#setVersioning(status);
    if (this.#text("object-lock") && !(await readSetting(target, bucket, "object-lock"))) {
      await writeSetting(target, bucket, "object-lock", LOCK_ALONE);
    }
  }

  /** Call before each write. */
  async admit(needsVersioning: boolean): Promise<void> {
    this.#lifting ??= this.#lift();
    await this.#lifting;
    if (!needsVersioning || this.versioning) return;
    // The source has versions, although its settings are lost or do not say so.
    this.#enabling ??= this.#setVersioning("Enabled");
    await this.#enabling;
  }

  async finish(): Promise<void> {
    const { source, report, target, options } = this.job;
    for (const [name, text] of this.settings) {
      const reason = text instanceof Error ? `It cannot be read: ${reasonOf(text)}` : LEFT_BEHIND.get(name);
      if (reason) this.#fail(name, reason);
    }
    for (const name of SETTINGS) {
      const text = this.#text(name);
      try {
        if (!this.settings.has(name)) await this.#checkExtra(name);
        if (text === undefined) continue;
        if (name !== "versioning" && !options.isDryRun) await writeSetting(target, this.name, name, text);
        report.tally.settings++;
        const note = name === "policy" && source.isMinio && bucketPolicyNote(text);
        if (note) report.add("note", { bucket: this.name, item: "setting policy" }, note);
      } catch (error) {
        await target.stopIfHopeless(error);
        this.#fail(name, `The target refused it: ${reasonOf(error)}`);
      }
    }
  }

  /** For a bucket that cannot be finished. It gets no setting that it did not have. */
  async abandon(): Promise<void> {
    for (const [name, text] of this.#lifted) {
      await writeSetting(this.job.target, this.name, name, text).catch((error: unknown) =>
        this.#fail(name, `It stays lifted until a run finishes the bucket: ${reasonOf(error)}`),
      );
    }
  }

  async #checkExtra(name: string): Promise<void> {
    const { source, target, report, options } = this.job;
    // Bunker answers with ownership controls for every bucket.
    if (name === "ownershipControls") return;
    if (this.#isNew || !source.lacking || !(await readSetting(target, this.name, name))) return;
    const isRemovable = options.deletes && name !== "versioning" && name !== "object-lock";
    if (isRemovable && !options.isDryRun) await writeSetting(target, this.name, name, undefined);
    report.add(
      isRemovable ? "removed" : "extra",
      { bucket: this.name, item: `setting ${name}` },
      "The source has none.",
    );
  }

  /** Each is first replaced by the source's, so that one is only lifted if `finish` can put it back. */
  async #lift(): Promise<void> {
    const { target } = this.job;
    for (const name of this.#isNew ? [] : OBSTRUCTIVE) {
      const text = this.#text(name);
      if (text === undefined) continue;
      try {
        if (!(await readSetting(target, this.name, name))) continue;
        await writeSetting(target, this.name, name, text);
        this.#lifted.set(name, text);
        await writeSetting(target, this.name, name, undefined);
      } catch {
        // `finish` meets the same refusal, and reports it.
        ignore();
      }
    }
  }

  async #setVersioning(status: string): Promise<void> {
    await writeSetting(this.job.target, this.name, "versioning", versioningXml(Bun.escapeHTML(status)));
    this.versioning = status;
  }

  #text(name: string): string | undefined {
    const text = this.settings.get(name);
    return text instanceof Error ? undefined : text;
  }

  #fail(name: string, reason: string): void {
    this.job.report.add("failed", { bucket: this.name, item: `setting ${name}` }, reason);
  }
}
