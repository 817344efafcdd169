import type { ObjectStore } from "./object-store.ts";

/** The store with some of its methods replaced. */
export function overriding(store: ObjectStore, overrides: Partial<ObjectStore>): ObjectStore {
  const methods = { ...overrides };
  return new Proxy(store, {
    get(_, name: keyof ObjectStore): unknown {
      if (methods[name]) return methods[name];
      const member = store[name];
      if (typeof member === "function") Object.assign(methods, { [name]: member.bind(store) });
      return methods[name] ?? member;
    },
  });
}
