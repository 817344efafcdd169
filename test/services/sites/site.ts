/** A site's identities and buckets over documents in memory, where a crash can be put before or after any write. */
import { hash } from "node:crypto";
import { systemClock } from "../../../src/common/clock.ts";
import { BunkerError } from "../../../src/common/errors.ts";
import { Directory } from "../../../src/iam/directory/directory.ts";
import { rootIdentity } from "../../../src/iam/keyring.ts";
import { KmsKey } from "../../../src/iam/kms.ts";
import { LocalLocks } from "../../../src/lock/locks.ts";
import { BucketKind } from "../../../src/services/sites/bucket-kind.ts";
import { Catalog } from "../../../src/services/sites/catalog.ts";
import { IdentityKind, SHELVES } from "../../../src/services/sites/identity-kind.ts";
import { Ledger } from "../../../src/services/sites/ledger.ts";
import { Buckets } from "../../../src/store/buckets.ts";

export const POLICY = JSON.stringify({
  Version: "2012-10-17",
  Statement: [{ Effect: "Allow", Action: "s3:*", Resource: "arn:aws:s3:::*" }],
});

export class MemorySite {
  texts = new Map<string, string>();
  writesLeft = Number.POSITIVE_INFINITY;
  now: number;
  directory: Directory;
  ledger: Ledger;
  buckets: Buckets;
  /** The ids of the buckets that hold objects. */
  filled = new Set<number>();

  constructor(number: number, skewMs = 0) {
    this.now = Date.UTC(2030, 0, 1) + skewMs;
    const clock = { ...systemClock, now: () => this.now++ };
    const root = rootIdentity({ accessKey: `root${number}`, secretKey: "root-password" });
    const documentCache = { read: (name) => this.read(name), change: (_, write) => write(this), forget() {} };
    this.buckets = new Buckets(this, documentCache, { isEmpty: async (id) => !this.filled.has(id) }, clock);
    this.directory = new Directory({
      store: { documents: this, documentCache },
      clock,
      kmsKey: new KmsKey("key", Buffer.alloc(32, number)),
      providers: { openId: [], ldap: {} },
      root: () => root,
    });
    const kinds = SHELVES.map((shelf) => new IdentityKind(shelf, this.directory.context));
    kinds.push(new BucketKind({ documents: this, buckets: this.buckets }, async () => {}));
    this.ledger = new Ledger({ documents: this, kinds, locks: new LocalLocks(clock), clock });
  }

  async read(name: string) {
    const text = this.texts.get(name);
    return text && { value: JSON.parse(text), etag: hash("md5", text) };
  }

  async write(name: string, value: object | undefined, { ifMatch, ifNoneMatch } = {}) {
    if (this.writesLeft-- <= 0) throw new BunkerError("ServiceUnavailable", "Crashed.");
    const old = this.texts.get(name);
    if ((ifNoneMatch && old) || (ifMatch && ifMatch[0] !== hash("md5", old ?? ""))) {
      throw new BunkerError("PreconditionFailed", "Overtaken.");
    }
    if (value) this.texts.set(name, JSON.stringify(value));
    else this.texts.delete(name);
  }

  remove(name: string, conditions?) {
    return this.write(name, undefined, conditions);
  }

  async etags(prefix: string) {
    const found = [...this.texts].filter(([name]) => name.startsWith(prefix));
    return new Map(found.map(([name, text]) => [name.slice(prefix.length), hash("md5", text)]));
  }

  async names(prefix: string) {
    return [...(await this.etags(prefix)).keys()].sort();
  }

  digests() {
    const rethrow = (_, error) => {
      throw error;
    };
    return new Catalog(this, this.ledger, async () => {}, rethrow).refresh();
  }

  /** Returns the codes of what the other site could not apply. */
  async tell(other: MemorySite, isSent = (_path: string) => true) {
    const refused = [];
    for (const [path, digest] of await this.digests()) {
      if (!isSent(path) || (await other.ledger.digestAt(path)) === digest) continue;
      const item = JSON.parse(JSON.stringify(await this.ledger.reconcile(path)));
      await other.ledger.reconcile(path, item).catch((error) => refused.push(error.code ?? error));
    }
    return refused;
  }

  /** Every record, with its secret opened. */
  async records() {
    const { records, secrets } = this.directory.context;
    const all = (await Promise.all(SHELVES.map((shelf) => records.all(shelf)))).flat();
    return all.map(({ updatedAt: _, ...record }) => ({
      ...record,
      ...(record.secret && { secret: [record.secret.id, secrets.open(record.name, record.secret)] }),
      ...(record.type === "user" && { groups: record.groups.map(({ name, id }) => name + id).sort() }),
    }));
  }
}

/** Lets every site tell every other, until nothing changes. */
export async function settle(...sites: MemorySite[]) {
  for (let round = 0; round < 8; round++) {
    for (const site of sites) for (const other of sites) if (other !== site) await site.tell(other);
    const [first, ...others] = await Promise.all(sites.map((site) => site.digests()));
    if (others.every((digests) => Bun.deepEquals(digests, first))) return;
  }
  throw new Error("The sites do not converge.");
}
