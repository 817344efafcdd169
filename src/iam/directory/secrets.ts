/**
 * Secret keys as they are stored. Once one has been sealed, a node with no KMS key or another one stores none, so
 * that a mistake in one node's settings leaves neither plain secrets behind nor some that the others cannot read.
 */
import { errorCode } from "../../common/errors.ts";
import { type KmsKey, type Sealed, unseal, wrongKmsKey } from "../kms.ts";
import { newId, type Secret } from "./model.ts";
import type { DocumentStore, Records } from "./records.ts";

/** Holds an empty value, sealed by the key that is in use. */
const WITNESS = "iam/kms";

interface Witness {
  format: 1;
  sealed: Sealed;
}

export class Secrets {
  /** The document cache hands out the same record many times. */
  readonly #opened = new WeakMap<Secret, string>();

  constructor(
    private readonly key: KmsKey | undefined,
    private readonly store: DocumentStore,
    private readonly records: Records,
  ) {}

  open(accessKey: string, secret: Secret): string {
    if (typeof secret.value === "string") return secret.value;
    let plain = this.#opened.get(secret);
    if (plain === undefined) {
      plain = unseal(this.key, secret.value, `iam/keys/${accessKey}`).toString();
      this.#opened.set(secret, plain);
    }
    return plain;
  }

  /** Setting the same secret again keeps its id, and so its sessions. */
  async keep(accessKey: string, plain: string, previous?: Secret): Promise<Secret> {
    await this.checkKey();
    const id = previous && this.open(accessKey, previous) === plain ? previous.id : newId();
    return { id, value: this.key?.seal(Buffer.from(plain), `iam/keys/${accessKey}`) ?? plain };
  }

  needsSealing(secret: Secret): boolean {
    return this.key !== undefined && typeof secret.value === "string";
  }

  /** Throws unless this node's key, or lack of one, fits what is stored. Any does once no sealed secret is left. */
  async checkKey(): Promise<void> {
    const { key, store } = this;
    const witness = await store.documentCache.read<Witness>(WITNESS);
    if (witness ? key?.open(witness.value.sealed, WITNESS) : !key) return;
    if (witness && (await this.records.all("keys")).some(({ secret }) => typeof secret.value !== "string")) {
      throw wrongKmsKey(key, witness.value.sealed);
    }
    const conditions = witness ? { ifMatch: [witness.etag] } : { ifNoneMatch: ["*"] };
    const next: Witness | undefined = key && { format: 1, sealed: key.seal(new Uint8Array(), WITNESS) };
    try {
      await store.documentCache.change(WITNESS, () =>
        next ? store.documents.write(WITNESS, next, conditions) : store.documents.remove(WITNESS, conditions),
      );
    } catch (error) {
      if (errorCode(error) !== "PreconditionFailed" && errorCode(error) !== "NoSuchKey") throw error;
      await this.checkKey();
    }
  }
}
