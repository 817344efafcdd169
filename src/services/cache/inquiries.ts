/** Questions to the upstream that are under way. All who have the same one share it, until a write overtakes it. */
import type { ObjectName, Scope } from "./protocol.ts";

export interface Inquiry {
  name: ObjectName;
  /** Its answer may be from before a write. That is still right for those who asked before, but must not be kept. */
  isOvertaken: boolean;
}

export class Inquiries<Answer> {
  /** By bucket and key, and then by version. */
  readonly #open = new Map<string, Map<string, { inquiry: Inquiry; answer: Promise<Answer> }>>();

  underWay({ bucket, key, version }: ObjectName): Promise<Answer> | undefined {
    return this.#open.get(`${bucket}/${key}`)?.get(version)?.answer;
  }

  /** None may be under way for this name. */
  begin(name: ObjectName, ask: (inquiry: Inquiry) => Promise<Answer>): Promise<Answer> {
    const path = `${name.bucket}/${name.key}`;
    const ofKey = this.#open.get(path) ?? new Map();
    const inquiry = { name, isOvertaken: false };
    const answer = ask(inquiry).finally(() => {
      ofKey.delete(name.version);
      if (ofKey.size === 0 && !inquiry.isOvertaken) this.#open.delete(path);
    });
    this.#open.set(path, ofKey.set(name.version, { inquiry, answer }));
    return answer;
  }

  overtake({ bucket, keys }: Scope): void {
    const prefix = `${bucket}/`;
    const paths = keys?.map((key) => prefix + key) ?? [...this.#open.keys()].filter((path) => path.startsWith(prefix));
    for (const path of paths) {
      for (const { inquiry } of this.#open.get(path)?.values() ?? []) inquiry.isOvertaken = true;
      this.#open.delete(path);
    }
  }
}
