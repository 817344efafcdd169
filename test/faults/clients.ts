/** S3 clients that race on a few keys, and have what they were told judged by the simulation's checker. */
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { EventEmitter, once } from "node:events";
import type { S3 } from "@aws-sdk/client-s3";
import { KeyModel, MARKER, NULL_ID, type Version, type When, type Write } from "../simulation/key-model.ts";
import { type Random, seededRandom } from "../simulation/virtual-time.ts";
import { LARGE, MIB } from "../support/contents.ts";
import { PATIENCE_MS } from "../support/process.ts";
import { until } from "../support/until.ts";

const [PLAIN, VERSIONED] = ["plain", "versioned"];
export const RACED_BUCKETS = [PLAIN, VERSIONED];
const REFUSALS = ["NoSuchKey", "PreconditionFailed"];
const MISSING = ["NoSuchKey", "NoSuchVersion"];
const CONNECTION_LOST = ["ECONNREFUSED", "ECONNRESET", "EPIPE"];
/** Long, because requests that were given up still queue for their locks, and would swamp a slow machine. */
const GIVE_UP_MS = 20_000;
const PAUSE_AFTER_FAILURE_MS = 300;

interface Target {
  Bucket: string;
  Key: string;
  model: KeyModel;
  lastSeen: string | null;
}

/** With neither a result nor an error, it may take effect at any time, or never. */
interface Outcome<Result> {
  when: When;
  result?: Result;
  error?: { name: string };
}

const md5 = (bytes: Uint8Array) => createHash("md5").update(bytes).digest("hex");
const bare = (etag: string) => etag.replaceAll('"', "");
const versionOf = ({ VersionId = NULL_ID, ETag = MARKER }): Version => ({ id: VersionId, value: bare(ETag) });
const modesOf = ({ Bucket }: Target) => new Set([Bucket === VERSIONED ? "Enabled" : undefined]);

function conditionsOf({ expects }: Write) {
  if (expects === undefined) return {};
  return expects === null ? { IfNoneMatch: "*" } : { IfMatch: `"${expects}"` };
}

/** What all clients were told. */
export class History {
  readonly targets: Target[];
  readonly transcript: string[] = [];
  readonly counts = { answered: 0, acknowledgedWrites: 0, unanswered: 0 };
  readonly events = new EventEmitter();
  /** The requests under way. */
  readonly open = new Set<{ kind: string }>();
  /** The MD5 of each content that was sent, by ETag. */
  readonly digests = new Map<string, string>();

  constructor(keysPerBucket: number) {
    this.targets = RACED_BUCKETS.flatMap((Bucket) =>
      Array.from({ length: keysPerBucket }, (_, at) => {
        return { Bucket, Key: `key${at}`, model: new KeyModel(Bucket === VERSIONED), lastSeen: null };
      }),
    );
  }

  static async create(s3: S3, keysPerBucket: number) {
    for (const Bucket of RACED_BUCKETS) await s3.createBucket({ Bucket });
    await s3.putBucketVersioning({ Bucket: VERSIONED, VersioningConfiguration: { Status: "Enabled" } });
    return new History(keysPerBucket);
  }

  /** Call it after `Client.readEverything`. */
  judge() {
    for (const { Bucket, Key, model } of this.targets) {
      const fault = model.findFault();
      if (!fault) continue;
      const lines = this.transcript.filter((line) => line.includes(`${Bucket}/${Key} `) || !line.includes("/key"));
      const at = lines.findIndex((line) => fault.includes(line));
      const around = lines.slice(Math.max(0, at - 30), at + 10).join("\n");
      throw new Error(`${Bucket}/${Key} is not linearizable: ${fault}\n${around}`);
    }
  }

  /** Fails only if writes stop, however slow the machine is. */
  async untilWritten(count: number) {
    for (let left = count; left > 0; left--) {
      const written = once(this.events, "written", { signal: AbortSignal.timeout(PATIENCE_MS) });
      await written.catch(() => assert.fail(`Writes have stopped:\n${this.transcript.slice(-20).join("\n")}`));
    }
  }

  note(event: string) {
    this.transcript.push(`${performance.now().toFixed(1)} ${event}`);
  }
}

export class Client {
  readonly #random: Random;
  #bodies = 0;

  constructor(
    private readonly history: History,
    private readonly s3: S3,
    private readonly name: string,
    seed: number,
  ) {
    this.#random = seededRandom(seed);
  }

  /** Any error but a 503, a lost connection and those in `expected` breaks a promise. */
  async #ask<Result>(request: string, expected: string[], send: (options: object) => Promise<Result>) {
    const { transcript, counts, open } = this.history;
    const entry = { kind: request.slice(0, request.indexOf(" ")) };
    const abortSignal = AbortSignal.timeout(GIVE_UP_MS);
    const startedAt = performance.now();
    open.add(entry);
    const { result, error } = await send({ abortSignal }).then(
      (result) => ({ result }),
      (error) => ({ error }),
    );
    open.delete(entry);
    const endedAt = performance.now();
    const answer = error ? (error.code ?? error.name) : JSON.stringify(result);
    const label = `${startedAt.toFixed(1)}-${endedAt.toFixed(1)} ${this.name} ${request}: ${answer}`;
    transcript.push(label);
    if (!error || expected.includes(error.name)) {
      counts.answered++;
      return { when: { label, startedAt, endedAt }, result, error } as Outcome<Result>;
    }
    const isCutOff = CONNECTION_LOST.includes(error.code) || (abortSignal.aborted && error.name === "AbortError");
    if (!isCutOff && error.$metadata?.httpStatusCode !== 503) throw new Error(`${label} ${error.message}`);
    counts.unanswered++;
    await Bun.sleep(PAUSE_AFTER_FAILURE_MS);
    return { when: { label, startedAt, endedAt: Infinity } } as Outcome<Result>;
  }

  #body(size: number) {
    return Buffer.alloc(size, `${this.name} ${this.#bodies++};`);
  }

  #plan({ lastSeen }: Target, value: string): Write {
    return { value, expects: this.#random.chance(0.3) ? lastSeen : undefined };
  }

  #noteWrite(target: Target, write: Write, { when, result, error }: Outcome<string>) {
    const { model } = target;
    if (error) return model.refused(when, write, error.name);
    if (result === undefined) return model.mayHaveWritten(when, write, modesOf(target));
    this.history.counts.acknowledgedWrites++;
    this.history.events.emit("written");
    target.lastSeen = write.value === MARKER ? null : write.value;
    if (write.value === MARKER && target.Bucket === PLAIN) model.removed(when, NULL_ID);
    else model.wrote(when, write, result);
  }

  async #put(target: Target) {
    const { Bucket, Key } = target;
    // The last size is written with direct I/O.
    const Body = this.#body(this.#random.pick([100, 100, 100, 5000, 5000, 100_000, LARGE, LARGE, LARGE, 2.2e6]));
    const write = this.#plan(target, md5(Body));
    this.history.digests.set(write.value, write.value);
    const outcome = await this.#ask(`put ${Bucket}/${Key} ${JSON.stringify(write)}`, REFUSALS, async (options) => {
      return versionOf(await this.s3.putObject({ Bucket, Key, Body, ...conditionsOf(write) }, options)).id;
    });
    this.#noteWrite(target, write, outcome);
  }

  async #upload(target: Target) {
    const { Bucket, Key } = target;
    const bodies = (this.#random.chance(0.06) ? [5 * MIB, 99] : [LARGE]).map((size) => this.#body(size));
    const Parts = bodies.map((body, at) => ({ PartNumber: at + 1, ETag: md5(body) }));
    const write = this.#plan(target, `${md5(Buffer.from(bodies.map(md5).join(""), "hex"))}-${bodies.length}`);
    this.history.digests.set(write.value, md5(Buffer.concat(bodies)));
    const { result: UploadId } = await this.#ask(`begin ${Bucket}/${Key} `, [], async (options) => {
      return (await this.s3.createMultipartUpload({ Bucket, Key }, options)).UploadId;
    });
    if (!UploadId) return;
    for (const [at, Body] of bodies.entries()) {
      const { result } = await this.#ask(`part ${Bucket}/${Key} `, [], async (options) => {
        return (await this.s3.uploadPart({ Bucket, Key, UploadId, PartNumber: at + 1, Body }, options)).ETag;
      });
      if (!result) return;
    }
    const completion = { Bucket, Key, UploadId, MultipartUpload: { Parts }, ...conditionsOf(write) };
    const outcome = await this.#ask(`complete ${Bucket}/${Key} ${JSON.stringify(write)}`, REFUSALS, async (options) => {
      return versionOf(await this.s3.completeMultipartUpload(completion, options)).id;
    });
    this.#noteWrite(target, write, outcome);
  }

  async #delete(target: Target) {
    const { Bucket, Key } = target;
    const outcome = await this.#ask(`delete ${Bucket}/${Key} `, [], async (options) => {
      return versionOf(await this.s3.deleteObject({ Bucket, Key }, options)).id;
    });
    this.#noteWrite(target, { value: MARKER }, outcome);
  }

  async #deleteVersion(target: Target) {
    const { Bucket, Key, model } = target;
    const VersionId = this.#random.pick(model.knownIds.sort().slice(0, 4));
    if (!VersionId) return this.#delete(target);
    const { when } = await this.#ask(`delete ${Bucket}/${Key} ${VersionId}`, [], async (options) => {
      return versionOf(await this.s3.deleteObject({ Bucket, Key, VersionId }, options)).id;
    });
    model.removed(when, VersionId);
  }

  /** This and the listings say whether they were answered. */
  async #get(target: Target, VersionId?: string) {
    const { Bucket, Key, model } = target;
    const { when, result, error } = await this.#ask(`get ${Bucket}/${Key} ${VersionId}`, MISSING, async (options) => {
      const object = await this.s3.getObject({ Bucket, Key, VersionId }, options);
      const version = versionOf(object);
      assert.equal(md5(await object.Body.transformToByteArray()), this.history.digests.get(version.value));
      return version;
    });
    if (!result && !error) return false;
    if (!VersionId) target.lastSeen = result?.value ?? null;
    if (result || VersionId) model.read(when, VersionId, result);
    else model.readCurrent(when, undefined);
    return true;
  }

  #targetsIn(Bucket: string) {
    return this.history.targets.filter((target) => target.Bucket === Bucket);
  }

  async #list(Bucket: string) {
    const { when, result } = await this.#ask(`list ${Bucket}`, [], async (options) => {
      const { Contents = [] } = await this.s3.listObjectsV2({ Bucket }, options);
      return Object.fromEntries(Contents.map(({ Key, ETag }) => [Key, bare(ETag)]));
    });
    if (result) for (const { Key, model } of this.#targetsIn(Bucket)) model.readCurrent(when, result[Key]);
    return result !== undefined;
  }

  async #listVersions({ Bucket, Key, model }: Target) {
    const { when, result } = await this.#ask(`versions ${Bucket}/${Key} `, [], async (options) => {
      const { Versions = [], DeleteMarkers = [] } = await this.s3.listObjectVersions({ Bucket, Prefix: Key }, options);
      // The SDK parts markers from versions. Ids sort newest first.
      return [...Versions, ...DeleteMarkers].map(versionOf).sort((a, b) => (a.id < b.id ? -1 : 1));
    });
    if (result) model.readVersions(when, result);
    return result;
  }

  /** Goes on until `signal` aborts. */
  async race(signal: AbortSignal, pauseMs: number) {
    const random = this.#random;
    while (!signal.aborted) {
      const target = random.pick(this.history.targets);
      const weighted: [number, () => Promise<unknown>][] = [
        [7, () => this.#put(target)],
        [5, () => this.#get(target)],
        [3, () => this.#upload(target)],
        [2, () => this.#delete(target)],
        [2, () => this.#list(target.Bucket)],
        [target.Bucket === VERSIONED ? 3 : 0, () => this.#deleteVersion(target)],
      ];
      await random.pick(weighted.flatMap(([weight, action]) => Array(weight).fill(action)))();
      await Bun.sleep(2 * pauseMs * random.next());
    }
  }

  /** With every drive there, a key that stays unavailable is a lost key. */
  async #insist<Result>(read: () => Promise<Result>) {
    const { transcript } = this.history;
    let failure: unknown;
    const result = await until(async () => {
      const answer = await read().catch((error) => {
        failure = error;
      });
      assert(answer || failure, `Still no answer: ${transcript.at(-1)}`);
      return answer;
    });
    if (failure) throw failure;
    return result;
  }

  /** Reads every key and listing, and with `deep` the bytes of every version. */
  async readEverything({ deep = false } = {}) {
    const readKey = async (target: Target) => {
      await this.#insist(() => this.#get(target));
      if (target.Bucket !== VERSIONED) return;
      const versions = await this.#insist(() => this.#listVersions(target));
      for (const { id, value } of deep ? versions : []) {
        if (value !== MARKER) await this.#insist(() => this.#get(target, id));
      }
    };
    await Promise.all(this.history.targets.map(readKey));
    for (const Bucket of RACED_BUCKETS) await this.#insist(() => this.#list(Bucket));
  }
}

/** Has the clients race while `faults` runs. They are told to stop when it ends. */
export async function whileRacing(clients: Client[], pauseMs: number, faults: () => Promise<unknown>) {
  const stop = new AbortController();
  const racing = clients.map((client) => client.race(stop.signal, pauseMs));
  for (const outcome of await Promise.allSettled([...racing, faults().finally(() => stop.abort())])) {
    if (outcome.status === "rejected") throw outcome.reason;
  }
}
