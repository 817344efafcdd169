/** Clients that race on a few keys through the object layer of any node, and note what they were told. */
import assert from "node:assert/strict";
import { INLINE_BYTES } from "../../src/set/erasure-set.ts";
import type { Store } from "../../src/store/store.ts";
import { BUCKET_NAME, type Cluster } from "./cluster.ts";
import { type Change, KeyModel, MARKER, NULL_ID, type Version, type When, type Write } from "./key-model.ts";
import { md5 } from "./world.ts";

const RETRYABLE = ["ServiceUnavailable", "SlowDown"];
const REFUSALS = ["NoSuchKey", "PreconditionFailed", "AccessDenied"];
const MISSING = ["NoSuchKey", "NoSuchVersion", "MethodNotAllowed"];
const FOR_EVER = { mode: "COMPLIANCE", until: 2 ** 42 } as const;

export interface Workload {
  keys: string[];
  /** The bucket's at the start. */
  versioning: string | undefined;
  switchesVersioning: boolean;
}

interface Outcome<Result> {
  when: When;
  result?: Result;
  error?: { code: string; details: Record<string, string> };
  isUnknown?: boolean;
}

const versionOf = ({ versionId, etag, isDeleteMarker }): Version => ({
  id: versionId ?? NULL_ID,
  value: isDeleteMarker ? MARKER : etag,
});

/** The delete marker that an error speaks of, if any. */
function markerIn({ details }): Version | undefined {
  return details.DeleteMarker && { id: details.VersionId === "null" ? NULL_ID : details.VersionId, value: MARKER };
}

function conditionsOf({ expects }: Write) {
  if (expects === undefined) return undefined;
  return expects === null ? { ifNoneMatch: ["*"] } : { ifMatch: [expects] };
}

export class Clients {
  readonly models: Map<string, KeyModel>;
  /** Every request with its answer, in the order of the answers. */
  readonly transcript: string[] = [];
  readonly counts = { answered: 0, unavailable: 0 };
  readonly #contents = new Map<string, Buffer>();
  readonly #lastSeen = new Map<string, string | null>();
  /** Each state of versioning with the time during which it may have held. */
  readonly #modes: { mode: string | undefined; until: number }[];
  #names = 0;

  constructor(
    private readonly cluster: Cluster,
    private readonly workload: Workload,
  ) {
    const hasVersions = workload.versioning !== undefined || workload.switchesVersioning;
    this.models = new Map(workload.keys.map((key) => [key, new KeyModel(hasVersions)]));
    this.#modes = [{ mode: workload.versioning, until: Infinity }];
  }

  /** Any error but a 503 and those in `expected` breaks a promise. */
  async ask<Result>(request: string, expected: string[], action: (store: Store) => Promise<Result>) {
    const { cluster, transcript } = this;
    const { random, time } = cluster;
    // No two requests start or end at the same instant, so the order of the two is never in doubt.
    await time.sleep(0.01);
    const alive = cluster.nodes.filter(({ thread, isServing }) => !thread.isDead && isServing);
    const node = random.pick(alive.length > 0 ? alive : cluster.nodes);
    const startedAt = time.elapsedMs;
    cluster.onRequest(node);
    const outcome: Partial<Outcome<Result>> = await node.request(action).then(
      (result) => ({ result }),
      (error) => ({ error, isUnknown: RETRYABLE.includes(error.code) }),
    );
    const { error, result, isUnknown } = outcome;
    const answer = error ? `${error.code} ${error.details?.VersionId ?? ""}` : JSON.stringify(result);
    const span = `${startedAt.toFixed(2)}-${time.elapsedMs.toFixed(2)}`;
    const label = `${span} node${cluster.names.indexOf(node.name)} ${request}: ${answer}`;
    transcript.push(label);
    this.counts[isUnknown ? "unavailable" : "answered"]++;
    if (error && !isUnknown && !expected.includes(error.code)) {
      throw new Error(`unexpected error in ${label} ${error.details?.stack ?? error.stack}`);
    }
    const when = { label, startedAt, endedAt: isUnknown ? Infinity : time.elapsedMs };
    if (isUnknown) await time.sleep(random.below(random.pick([5, 100, 1000])));
    return { ...outcome, when } as Outcome<Result>;
  }

  #modesSince({ startedAt }: When) {
    return new Set(this.#modes.filter(({ until }) => until >= startedAt).map(({ mode }) => mode));
  }

  #body(bytes: Buffer) {
    return { size: bytes.length, chunks: [bytes], expected: {} };
  }

  #bytes(length: number) {
    return Buffer.alloc(length, `content ${this.#names++};`);
  }

  #plan(key: string, value: string): Write {
    const { random } = this.cluster;
    const expects = random.chance(0.35) ? (this.#lastSeen.get(key) ?? null) : undefined;
    if (value === MARKER) return { value, expects: expects ?? undefined };
    return { value, expects, isRetained: this.workload.versioning !== undefined && random.chance(0.06) };
  }

  #attributes({ isRetained }: Write) {
    return { storageClass: "STANDARD", headers: {}, retention: isRetained ? FOR_EVER : undefined } as const;
  }

  #noteWrite(key: string, write: Write, { when, result, error, isUnknown }: Outcome<Version>) {
    const [model, modes] = [this.models.get(key), this.#modesSince(when)];
    if (isUnknown) return model.mayHaveWritten(when, write, modes);
    if (error) return REFUSALS.includes(error.code) && model.refused(when, write, error.code);
    this.#lastSeen.set(key, write.value === MARKER ? null : write.value);
    const isRemoval = write.value === MARKER && result.value !== MARKER;
    const nullModes = write.value !== MARKER ? [undefined, "Suspended"] : [isRemoval ? undefined : "Suspended"];
    const fitting = result.id === NULL_ID ? nullModes : ["Enabled"];
    assert(write.mayRepeat || fitting.some((mode) => modes.has(mode)), `not linearizable: old rules in ${when.label}`);
    if (isRemoval) model.removed(when, NULL_ID, write.expects);
    else model.wrote(when, write, result.id);
  }

  async put(key: string) {
    const { random } = this.cluster;
    const isLarge = random.chance(0.08);
    const bytes = this.#bytes(
      isLarge ? (random.chance(0.02) ? 2_200_000 : INLINE_BYTES + 999) : 20 + random.below(200),
    );
    const write = this.#plan(key, md5(bytes));
    this.#contents.set(write.value, bytes);
    const put = (store: Store) =>
      store
        .putObject(BUCKET_NAME, key, this.#body(bytes), this.#attributes(write), conditionsOf(write))
        .then(versionOf);
    this.#noteWrite(key, write, await this.ask(`put ${key} ${JSON.stringify(write)}`, REFUSALS, put));
  }

  async delete(key: string) {
    const write = this.#plan(key, MARKER);
    const remove = (store: Store) =>
      store.deleteObject(BUCKET_NAME, { key, conditions: conditionsOf(write) }).then(versionOf);
    this.#noteWrite(key, write, await this.ask(`delete ${key} ${JSON.stringify(write)}`, REFUSALS, remove));
  }

  /** The newer ones matter most. */
  #someId(key: string) {
    const { random } = this.cluster;
    const ids = this.models.get(key).knownIds.sort();
    return random.pick(random.chance(0.6) ? ids.slice(0, 3) : ids) ?? NULL_ID;
  }

  /** Undefined after a 503. */
  async deleteVersion(key: string, version = this.#someId(key)) {
    const remove = (store: Store) => store.deleteObject(BUCKET_NAME, { key, version });
    const { when, error, isUnknown } = await this.ask(`delete ${key} version ${version}`, ["AccessDenied"], remove);
    if (error && !isUnknown) this.models.get(key).refused(when, {}, error.code, version);
    else this.models.get(key).removed(when, version);
    return isUnknown ? undefined : error ? "locked" : "deleted";
  }

  async amend(key: string) {
    const { random } = this.cluster;
    const version = random.chance(0.5) ? this.#someId(key) : undefined;
    const isHold = this.workload.versioning !== undefined && random.chance(0.4);
    const change: Change = isHold ? { legalHold: random.chance(0.6) } : { tag: `tag${this.#names++}` };
    const amendment = isHold ? change : { tags: [["tag", change.tag]] };
    const amend = (store: Store) => store.amendObject(BUCKET_NAME, key, version, amendment).then(versionOf);
    const outcome = await this.ask(`amend ${key} version ${version} ${JSON.stringify(change)}`, MISSING, amend);
    const { when, result, error, isUnknown } = outcome;
    if (error && !isUnknown) this.models.get(key).read(when, version, markerIn(error));
    else this.models.get(key).amended(when, version, change, result);
  }

  /** Says whether it was answered. */
  async get(key: string, version?: string, withContent = true) {
    const get = async (store: Store) => {
      const object = withContent ? await store.openObject(BUCKET_NAME, key, version) : undefined;
      const info = object?.info ?? (await store.headObject(BUCKET_NAME, key, version));
      if (object) {
        const content = object.read(0, info.size);
        const chunks: Buffer[] = [];
        for await (const chunk of content instanceof Uint8Array ? [content] : content) chunks.push(Buffer.from(chunk));
        assert(Buffer.concat(chunks).equals(this.#contents.get(info.etag)), "wrong bytes");
      }
      return { ...versionOf(info), tag: info.tags?.[0][1], legalHold: info.legalHold };
    };
    const { when, result, error, isUnknown } = await this.ask(`get ${key} version ${version}`, MISSING, get);
    if (isUnknown) return false;
    if (version === undefined) this.#lastSeen.set(key, result?.value ?? null);
    this.models.get(key).read(when, version, result ?? markerIn(error));
    return true;
  }

  /** Of two parts, one is left out. A completion that gets a 503 is repeated, and sometimes races with an abort. */
  async upload(key: string) {
    const { random, time } = this.cluster;
    const bytes = this.#bytes(500);
    const write = this.#plan(key, `${md5(Buffer.from(md5(bytes), "hex"))}-1`);
    this.#contents.set(write.value, bytes);
    const create = async (store: Store) =>
      (await store.createUpload(BUCKET_NAME, key, this.#attributes(write))).uploadId;
    const { result: id } = await this.ask(`create upload of ${key}`, [], create);
    if (!id) return;
    const send = (number: number, part: Buffer) =>
      this.ask(`upload part ${number} of ${key} ${id}`, [], async (store) => {
        await store.uploadPart(BUCKET_NAME, key, id, number, this.#body(part));
      });
    const [{ error }] = await Promise.all([send(1, bytes), random.chance(0.3) && send(2, this.#bytes(100))]);
    if (error) return;
    const isAborted = random.chance(0.15);
    const aborting = isAborted && time.sleep(random.next() * 6).then(() => this.abort(key, id));
    const completion = { parts: [{ number: 1, etag: md5(bytes) }], conditions: conditionsOf(write) };
    const complete = (store: Store) => store.completeUpload(BUCKET_NAME, key, id, completion).then(versionOf);
    for (let tries = 0, again = true; again && tries < 3; tries++) {
      const ended = isAborted || tries > 0 ? ["NoSuchUpload", "InvalidPart"] : [];
      const request = `complete ${key} ${id} ${JSON.stringify(write)}`;
      const outcome = await this.ask(request, [...REFUSALS, ...ended], complete);
      this.#noteWrite(key, { ...write, mayRepeat: tries > 0 }, outcome);
      again = outcome.isUnknown || random.chance(0.1);
    }
    await aborting;
  }

  abort(key: string, id: string) {
    return this.ask(`abort ${key} ${id}`, ["NoSuchUpload"], (store) => store.abortUpload(BUCKET_NAME, key, id));
  }

  async list() {
    const { random } = this.cluster;
    const options = { prefix: "", delimiter: random.pick(["", "", "/"]), limit: random.pick([1, 2, 1000]) };
    const { when, result } = await this.ask(`list ${JSON.stringify(options)}`, [], async (store) => {
      const seen: [string, string | true][] = [];
      for (let after = ""; after !== undefined; ) {
        const { entries, prefixes, next } = await store.listObjects(BUCKET_NAME, { ...options, after });
        seen.push(...entries.map(({ key, etag }) => [key, etag]), ...prefixes.map((prefix) => [prefix, true]));
        after = next?.after;
      }
      return seen;
    });
    if (!result) return false;
    const found = new Map(result);
    assert.equal(found.size, result.length, `not linearizable: a key twice in ${when.label}`);
    const nameOf = (key: string) => (options.delimiter ? key.replace(/\/.*/, "/") : key);
    for (const [name, keys] of Map.groupBy(this.models.keys(), nameOf)) {
      if (keys.length > 1 && found.has(name)) continue;
      for (const key of keys) this.models.get(key).readCurrent(when, found.get(name));
    }
    return true;
  }

  /** Undefined after a 503. */
  async listVersions(limit = this.cluster.random.pick([3, 1000, 1000])) {
    const { when, result } = await this.ask(`list versions by ${limit}`, [], async (store) => {
      const seen = [];
      for (let from = { after: "" }; from; ) {
        const { entries, next } = await store.listVersions(BUCKET_NAME, { prefix: "", delimiter: "", limit, ...from });
        seen.push(...entries.map((entry) => ({ key: entry.key, isLatest: entry.isLatest, ...versionOf(entry) })));
        from = next && { after: next.after, afterVersion: next.last.versionId ?? NULL_ID };
      }
      return seen;
    });
    if (!result) return undefined;
    for (const [key, model] of this.models) {
      const own = result.filter((entry) => entry.key === key);
      const versions = own.map(({ id, value }) => ({ id, value }));
      // Between pages the null version can move, and the listing starts its key over.
      if (limit < result.length) for (const version of versions) model.read(when, version.id, version);
      else model.readVersions(when, versions);
      const flagsAreRight = limit < result.length || own.every(({ isLatest }, at) => isLatest === (at === 0));
      assert(flagsAreRight, `not linearizable: the wrong version is the latest in ${when.label}`);
    }
    return result;
  }

  async switchVersioning() {
    const mode = this.cluster.random.pick(["Enabled", "Enabled", "Suspended"]);
    const earlier = [...this.#modes].filter(({ isUnderWay }) => !isUnderWay);
    const entry = { mode, until: Infinity, isUnderWay: true };
    this.#modes.push(entry);
    const configure = (store: Store) => store.updateBucket(BUCKET_NAME, () => ({ versioning: mode }));
    const { when, isUnknown } = await this.ask(`set versioning ${mode}`, [], configure);
    if (isUnknown) return;
    entry.isUnderWay = false;
    for (const other of earlier) other.until = Math.min(other.until, when.endedAt);
  }

  async run(requests: number) {
    const { random, time } = this.cluster;
    const { keys, versioning, switchesVersioning } = this.workload;
    const hasVersions = versioning !== undefined || switchesVersioning;
    for (let count = 0; count < requests; count++) {
      const key = random.pick(keys);
      const weighted: [number, () => Promise<unknown>][] = [
        [6, () => this.put(key)],
        [5, () => this.get(key, undefined, random.chance(0.7))],
        [3, () => this.delete(key)],
        [2, () => this.list()],
        [2, () => this.upload(key)],
        [2, () => this.amend(key)],
        [hasVersions ? 3 : 0, () => this.deleteVersion(key)],
        [hasVersions ? 2 : 0, () => this.get(key, this.#someId(key))],
        [hasVersions ? 1 : 0, () => this.listVersions()],
        [switchesVersioning ? 2 : 0, () => this.switchVersioning()],
      ];
      await random.pick(weighted.flatMap(([weight, action]) => Array(weight).fill(action)))();
      await time.sleep(random.chance(0.08) ? random.below(1500) : random.next() * 4);
    }
  }
}
