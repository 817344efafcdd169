/** The digest of every item, kept by the steward. Two listings tell which items need another look. */
import { mapLimited } from "../../common/lists.ts";
import type { Documents } from "../../store/documents.ts";
import { AT_ONCE, ENTRIES, type Ledger } from "./ledger.ts";
import { digestOf } from "./state.ts";

interface Known {
  /** Of the document and of its entry. */
  etags: string;
  digest: string | undefined;
}

export class Catalog {
  #known = new Map<string, Known>();

  /** `prepare` runs before an item that has changed is looked at. */
  constructor(
    private readonly documents: Pick<Documents, "etags">,
    private readonly ledger: Ledger,
    private readonly prepare: (path: string) => Promise<void>,
    private readonly onFailure: (path: string, error: unknown) => void,
  ) {}

  /** Records the local changes that nobody has yet. Returns digests by path, in the order of the kinds. */
  async refresh(): Promise<Map<string, string>> {
    const known = new Map<string, Known>();
    for (const kind of this.ledger.kinds) {
      const { prefix } = kind;
      const [own, entries] = await Promise.all([this.documents.etags(prefix), this.documents.etags(ENTRIES + prefix)]);
      await mapLimited([...new Set([...own.keys(), ...entries.keys()])], AT_ONCE, async (name) => {
        const path = prefix + name;
        const etags = `${own.get(name)} ${entries.get(name)}`;
        const before = this.#known.get(path);
        const isOver = kind.hasExpired(path);
        if (isOver && !entries.has(name)) return;
        const now = before?.etags === etags && !isOver ? before : await this.#look(path, etags);
        if (now) known.set(path, now);
      });
    }
    this.#known = known;
    return new Map([...known].flatMap(([path, { digest }]) => (digest === undefined ? [] : [[path, digest]])));
  }

  async #look(path: string, etags: string): Promise<Known | undefined> {
    try {
      await this.prepare(path);
      const item = await this.ledger.reconcile(path);
      return { etags, digest: item && digestOf(item.state) };
    } catch (error) {
      this.onFailure(path, error);
      return undefined;
    }
  }
}
