/**
 * Every object that may exist in a tier has an entry here, from before its upload until after its removal. So whatever
 * is cut off, and however a version goes, the ledger leads to what is left.
 */
import type { Documents } from "../../store/documents.ts";

export const LEDGER_PREFIX = "tiering/ledger/";

/** A remote object. */
export interface Account {
  tier: string;
  bucketId: number;
  id: string;
}

/** The version that it was made for. */
export interface Entry {
  bucket: string;
  key: string;
  version: string;
  born: string;
  /** Until this time its upload may be under way. */
  busyUntil: number;
}

export function ledgerPrefixOf(tier: string, bucketId?: number): string {
  return `${LEDGER_PREFIX}${tier}/${bucketId === undefined ? "" : `${bucketId}/`}`;
}

export function entryNameOf({ tier, bucketId, id }: Account): string {
  return ledgerPrefixOf(tier, bucketId) + id;
}

export function accountOf(entryName: string): Account {
  const [tier = "", bucketId, id = ""] = entryName.slice(LEDGER_PREFIX.length).split("/");
  return { tier, bucketId: Number(bucketId), id };
}

export class Ledger {
  constructor(private readonly documents: Documents) {}

  async read(account: Account): Promise<Entry | undefined> {
    return (await this.documents.read<Entry>(entryNameOf(account)))?.value;
  }

  write(account: Account, entry: Entry): Promise<void> {
    return this.documents.write(entryNameOf(account), entry);
  }

  remove(account: Account): Promise<void> {
    return this.documents.remove(entryNameOf(account));
  }

  async isEmpty(tier: string): Promise<boolean> {
    return (await this.documents.page(ledgerPrefixOf(tier), "", 1)).length === 0;
  }
}
