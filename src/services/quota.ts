/**
 * Hard limits on the bytes of a bucket. A write is charged to the scanner's last count, plus what this node has
 * written or begun to write since. So one node never lets a bucket past its quota; several may, by what the others
 * write between two counts. Space that was freed is available after the next count.
 */
import { type Clock, sleep } from "../common/clock.ts";
import { BunkerError, ignore } from "../common/errors.ts";
import type { Body, BucketInfo, ObjectStore } from "../store/object-store.ts";
import { overriding } from "../store/overriding.ts";
import type { BucketUsage, UsageSource } from "./scanner/usage-source.ts";

/** The bucket setting, a number of bytes. */
export const QUOTA_SETTING = "quota";
export const QUOTA_EXCEEDED = "XMinioAdminBucketQuotaExceeded";
const FRESH_MS = 1000;
const PATIENCE_MS = 1000;
/** Beyond this the oldest two are merged, which only errs on the safe side. */
const MAX_RECEIPTS = 1024;

export function quotaOf({ settings }: BucketInfo): number | undefined {
  const text = settings[QUOTA_SETTING];
  return text === undefined ? undefined : Number(text);
}

class Account {
  #countedBytes = 0;
  #countedAt = Number.NEGATIVE_INFINITY;
  /** Writes that ended after the count, oldest first. */
  readonly #receipts: { at: number; bytes: number }[] = [];
  /** Those, and the writes under way. */
  uncountedBytes = 0;

  constructor(readonly createdAt: number) {}

  get usedBytes(): number {
    return this.#countedBytes + this.uncountedBytes;
  }

  count({ bytes, uploadBytes, scannedAt }: BucketUsage): void {
    if (scannedAt < this.#countedAt) return;
    this.#countedBytes = bytes + uploadBytes;
    this.#countedAt = scannedAt;
    while ((this.#receipts[0]?.at ?? scannedAt) < scannedAt) this.uncountedBytes -= this.#receipts.shift()?.bytes ?? 0;
  }

  settle(bytes: number, at: number): void {
    this.#receipts.push({ at, bytes });
    const [oldest, next] = this.#receipts;
    if (this.#receipts.length <= MAX_RECEIPTS || !oldest || !next) return;
    next.bytes += oldest.bytes;
    this.#receipts.shift();
  }
}

export class Quotas {
  readonly #accounts = new Map<string, Account>();
  #counting: Promise<void> | undefined;
  #askedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly store: ObjectStore,
    private readonly usage: Pick<UsageSource, "buckets">,
    private readonly clock: Clock,
  ) {}

  /** The store, with every way of adding bytes held to the quotas. */
  enforced(): ObjectStore {
    const { store } = this;
    return overriding(store, {
      putObject: (bucket, key, body, ...rest) =>
        this.#charge(bucket, body, (metered) => store.putObject(bucket, key, metered, ...rest)),
      uploadPart: (bucket, key, uploadId, number, body) =>
        this.#charge(bucket, body, (metered) => store.uploadPart(bucket, key, uploadId, number, metered)),
    });
  }

  async #charge<Result>(name: string, body: Body, write: (body: Body) => Promise<Result>): Promise<Result> {
    const bucket = await this.store.headBucket(name);
    const quota = quotaOf(bucket);
    if (quota === undefined) return write(body);
    const account = await this.#accountOf(bucket);
    let charged = 0;
    const charge = (bytes: number): void => {
      if (bytes > 0 && account.usedBytes + bytes > quota) {
        const message = `Bucket quota exceeded: ${account.usedBytes} of ${quota} bytes are in use.`;
        throw new BunkerError(QUOTA_EXCEEDED, message, { BucketName: name });
      }
      account.uncountedBytes += bytes;
      charged += bytes;
    };
    try {
      charge(body.size ?? 0);
      const result = await write(body.size === undefined ? { ...body, chunks: metered(body.chunks, charge) } : body);
      account.settle(charged, this.clock.now());
      return result;
    } catch (error) {
      account.uncountedBytes -= charged;
      throw error;
    }
  }

  /** A write waits for a count only when the last is stale, and then not for long. */
  async #accountOf({ name, createdAt }: BucketInfo): Promise<Account> {
    let account = this.#accounts.get(name);
    const isNew = account?.createdAt !== createdAt;
    if (!account || isNew) {
      account = new Account(createdAt);
      this.#accounts.set(name, account);
    }
    const ageMs = this.clock.monotonic() - this.#askedAt;
    if (isNew || ageMs > FRESH_MS) {
      this.#askedAt = this.clock.monotonic();
      const counting = this.#count();
      if (isNew || ageMs > 2 * FRESH_MS) this.#counting = counting;
    }
    await this.#counting;
    return account;
  }

  #count(): Promise<void> {
    const counted = new AbortController();
    const accounts = new Map(this.#accounts);
    this.usage
      .buckets()
      .then(({ buckets, complete }) => {
        for (const usage of buckets) {
          accounts.get(usage.bucket)?.count(usage);
          accounts.delete(usage.bucket);
        }
        for (const [name, gone] of accounts)
          if (complete && this.#accounts.get(name) === gone) this.#accounts.delete(name);
      })
      .catch(ignore)
      .finally(() => counted.abort());
    return sleep(this.clock, PATIENCE_MS, counted.signal);
  }
}

async function* metered(chunks: Body["chunks"], charge: (bytes: number) => void): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks) {
    charge(chunk.length);
    yield chunk;
  }
}
