/**
 * Spares each request the work of putting its caller together. An identity is used again only while the document cache
 * hands out the very reads that it was made from, so it is never staler than that cache.
 */
import { isSameSignature } from "../checks.ts";
import type { Identity, Keyring } from "../keyring.ts";
import type { Providers } from "../providers/providers.ts";
import type { DirectoryContext } from "./context.ts";
import { type DocumentStore, Records } from "./records.ts";
import { Resolver } from "./resolver.ts";

const MAX_KEYS = 10_000;

interface Recent extends Providers {
  identity: Identity;
  sessionToken: string;
  reads: { name: string; document: Promise<unknown> }[];
}

export class RecentKeys implements Keyring {
  readonly #recent = new Map<string, Recent>();

  constructor(
    private readonly context: DirectoryContext,
    private readonly store: DocumentStore,
    private readonly providers: Providers,
  ) {}

  async find(accessKey: string, sessionToken = ""): Promise<Identity | undefined> {
    const recent = this.#recent.get(accessKey);
    if (recent && this.#holds(recent) && isSameSignature(recent.sessionToken, sessionToken)) return recent.identity;

    const { context, store, providers } = this;
    const { ldap, openId } = providers;
    const reads: Recent["reads"] = [];
    const documentCache: DocumentStore["documentCache"] = {
      change: (name, write) => store.documentCache.change(name, write),
      read<Value>(name: string) {
        const document = store.documentCache.read<Value>(name);
        reads.push({ name, document });
        return document;
      },
    };
    const records = new Records({ documents: store.documents, documentCache }, context.clock);
    const identity = await new Resolver({ ...context, records }, providers).find(accessKey, sessionToken);
    if (this.#recent.size >= MAX_KEYS) this.#recent.clear();
    if (identity) this.#recent.set(accessKey, { identity, sessionToken, reads, ldap, openId });
    else this.#recent.delete(accessKey);
    return identity;
  }

  #holds({ identity: { expiresAt }, reads, ldap, openId }: Recent): boolean {
    if (ldap !== this.providers.ldap || openId !== this.providers.openId) return false;
    if (expiresAt !== undefined && expiresAt <= this.context.clock.now()) return false;
    return reads.every(({ name, document }) => this.store.documentCache.read(name) === document);
  }
}
