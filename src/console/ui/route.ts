/** The page's place is in the fragment, which no proxy sees. Names go in its query, where any text is safe. */
import { useEffect, useState } from "preact/hooks";
import { queryString } from "./client/api.ts";

export interface Route {
  page: string;
  query: URLSearchParams;
}

function currentRoute(): Route {
  const [, page = "", query] = /^#\/([^?]*)(.*)$/s.exec(location.hash) ?? [];
  return { page: page || "buckets", query: new URLSearchParams(query) };
}

export function link(page: string, names: Record<string, string | undefined> = {}): string {
  return `#/${page}${queryString(Object.fromEntries(Object.entries(names).filter(([, value]) => value)))}`;
}

export function go(page: string, names?: Record<string, string | undefined>): void {
  location.hash = link(page, names);
}

export function useRoute(): Route {
  const [route, setRoute] = useState(currentRoute);
  useEffect(() => {
    const follow = (): void => setRoute(currentRoute());
    addEventListener("hashchange", follow);
    follow();
    return () => removeEventListener("hashchange", follow);
  }, []);
  return route;
}
