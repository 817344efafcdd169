/**
 * The tiers of the deployment.
 *
 * Removing one cannot strand a version. The remover marks the tier as closing, checks that its ledger is empty, and
 * removes it only if it is unchanged. A mover writes to the ledger first, and then takes any such mark away. So either the
 * move or the removal fails.
 */
import { BunkerError, errorCode, ignore } from "../../common/errors.ts";
import { mapLimited } from "../../common/lists.ts";
import { type KmsKey, type Sealed, wrongKmsKey } from "../../iam/kms.ts";
import type { WriteConditions } from "../../set/objects.ts";
import type { Document } from "../../store/documents.ts";
import type { ServiceContext } from "../context.ts";
import { connect } from "./backends/connect.ts";
import type { Surroundings } from "./backends/s3.ts";
import { type RequestCounts, TierFailure, TierLink } from "./link.ts";
import { probe, UnusableTier } from "./probe.ts";
import { TIER_NAME, TIERS_PREFIX, type TierCredentials, type TierPlace, type TierSettings } from "./settings.ts";

/** Reads that began with the old credentials get this long to end. */
const LINGER_MS = 60 * 60_000;

interface StoredTier extends TierPlace {
  account: string;
  secret: string | Sealed;
  /** A token of the removal that is under way. */
  closing?: string;
}

export type ListedTier = TierPlace & { name: string; account: string };

export interface TiersOptions extends Pick<ServiceContext, "store" | "stopping">, Surroundings {
  /** The first seals. */
  kmsKeys: readonly KmsKey[];
}

function noSuchTier(name: string): BunkerError {
  return new BunkerError("XMinioAdminTierNotFound", `There is no tier named ${JSON.stringify(name)}.`);
}

export function tierInUse(message: string): BunkerError {
  return new BunkerError("XMinioAdminTierBackendInUse", message);
}

export class Tiers {
  /** Of this node, since it started. */
  readonly requests = new Map<string, RequestCounts>();
  readonly #links = new Map<string, { settings: Omit<StoredTier, "closing">; link: Promise<TierLink> }>();

  constructor(private readonly options: TiersOptions) {
    options.stopping.addEventListener("abort", () => {
      for (const { link } of this.#links.values()) link.then((open) => open.close(), ignore);
    });
  }

  async #find(name: string): Promise<Document<StoredTier> | undefined> {
    return TIER_NAME.test(name) ? this.options.store.documentCache.read(TIERS_PREFIX + name) : undefined;
  }

  async #get(name: string): Promise<Document<StoredTier>> {
    return (await this.#find(name)) ?? Promise.reject(noSuchTier(name));
  }

  /** False when someone else changed it first. */
  #change(name: string, tier: StoredTier | undefined, conditions: WriteConditions): Promise<boolean> {
    const key = TIERS_PREFIX + name;
    return this.options.store.documentCache
      .change(key, (documents) => (tier ? documents.write(key, tier, conditions) : documents.remove(key, conditions)))
      .then(
        () => true,
        (error) =>
          ["PreconditionFailed", "NoSuchKey"].includes(errorCode(error) ?? "") ? false : Promise.reject(error),
      );
  }

  async has(name: string): Promise<boolean> {
    return (await this.#find(name)) !== undefined;
  }

  async list(): Promise<ListedTier[]> {
    const names = await this.options.store.documents.names(TIERS_PREFIX);
    const found = await mapLimited(names, 16, async (name) => {
      const document = await this.#find(name);
      if (!document) return [];
      const { secret, closing, ...tier } = document.value;
      return [{ ...tier, name }];
    });
    return found.flat();
  }

  async link(name: string): Promise<TierLink> {
    return this.#linkTo(name, (await this.#get(name)).value);
  }

  /** For a mover whose entry is in the ledger. The tier then stays for as long as the entry does. */
  async hold(name: string): Promise<TierLink> {
    for (;;) {
      const { value, etag } = await this.#get(name);
      const { closing, ...open } = value;
      if (!closing || (await this.#change(name, open, { ifMatch: [etag] }))) return this.#linkTo(name, open);
    }
  }

  #linkTo(name: string, { closing, ...settings }: StoredTier): Promise<TierLink> {
    const known = this.#links.get(name);
    if (known && Bun.deepEquals(known.settings, settings)) return known.link;
    const counts = this.requests.getOrInsert(name, { succeeded: 0, failed: 0 });
    const link = this.#open(name, { ...settings, secret: this.#unseal(name, settings.secret) }, counts);
    this.#links.set(name, { settings, link });
    known?.link.then((old) => setTimeout(() => old.close(), LINGER_MS).unref(), ignore);
    return link;
  }

  async #open(name: string, settings: TierSettings, counts?: RequestCounts): Promise<TierLink> {
    const backend = await connect(settings, this.options).catch((error) =>
      Promise.reject(new TierFailure(name, error)),
    );
    return new TierLink(name, settings, backend, this.options.clock, counts);
  }

  #seal(name: string, settings: TierSettings): StoredTier {
    const { secret } = settings;
    return { ...settings, secret: this.options.kmsKeys[0]?.seal(Buffer.from(secret), TIERS_PREFIX + name) ?? secret };
  }

  #unseal(name: string, secret: StoredTier["secret"]): string {
    if (typeof secret === "string") return secret;
    const { kmsKeys } = this.options;
    for (const key of kmsKeys) {
      const plain = key.open(secret, TIERS_PREFIX + name);
      if (plain) return plain.toString();
    }
    throw wrongKmsKey(kmsKeys[0], secret);
  }

  async #probe(name: string, settings: TierSettings): ReturnType<typeof probe> {
    const link = await this.#open(name, settings).catch((error) =>
      Promise.reject(new UnusableTier("loading its client", error)),
    );
    return probe(link).finally(() => link.close());
  }

  async check(name: string): Promise<void> {
    const { value } = await this.#get(name);
    await this.#probe(name, { ...value, secret: this.#unseal(name, value.secret) });
  }

  async add(name: string, given: TierSettings, mayShare: boolean): Promise<void> {
    const taken = new BunkerError("XMinioAdminTierAlreadyExists", `There already is a tier named ${name}.`);
    if (await this.has(name)) throw taken;
    const settings = { ...given };
    const { hasObjects } = await this.#probe(name, settings).catch((error: unknown) => {
      if (given.region || !(error instanceof UnusableTier) || !error.region) throw error;
      settings.region = error.region;
      return this.#probe(name, settings);
    });
    if (hasObjects && !mayShare) {
      throw tierInUse("There already are objects under this prefix. Choose another, or use --force to share it.");
    }
    if (!(await this.#change(name, this.#seal(name, settings), { ifNoneMatch: ["*"] }))) throw taken;
  }

  /** `credentialsFor` is given the tier as it is. */
  async update(name: string, credentialsFor: (tier: Omit<ListedTier, "name">) => TierCredentials): Promise<void> {
    for (;;) {
      const { value, etag } = await this.#get(name);
      const settings = { ...value, ...credentialsFor(value) };
      await this.#probe(name, settings);
      if (await this.#change(name, this.#seal(name, settings), { ifMatch: [etag] })) return;
    }
  }

  /** `requireUnused` throws to refuse. */
  async remove(name: string, requireUnused: () => Promise<void>): Promise<void> {
    const { value, etag } = await this.#get(name);
    const overtaken = tierInUse(`The tier ${name} was used or changed meanwhile.`);
    const closing = crypto.randomUUID();
    await requireUnused();
    if (!(await this.#change(name, { ...value, closing }, { ifMatch: [etag] }))) throw overtaken;
    const marked = await this.#get(name);
    await requireUnused();
    const isRemoved =
      marked.value.closing === closing && (await this.#change(name, undefined, { ifMatch: [marked.etag] }));
    if (!isRemoved) throw overtaken;
    this.#links.get(name)?.link.then((link) => link.close(), ignore);
    this.#links.delete(name);
    this.requests.delete(name);
  }
}
