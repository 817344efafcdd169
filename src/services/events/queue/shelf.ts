import type { Entry } from "../protocol.ts";

/** The oldest events that wait for a target. They stay until they are released. */
export interface Page {
  entries: Entry[];
  /** Lets go of so many, from the first. */
  release(count: number): void;
}

/** A place where events wait. */
export interface Shelf {
  /** Those that can be read now. */
  waiting(target: string): number;
  /** Undefined if the shelf has just failed. */
  peek(target: string, limit: number): Promise<Page | undefined>;
}
