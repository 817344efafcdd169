/** Limits the guessing of secrets. Each limit is of one address, so that a stranger cannot lock anybody out. */
import { hash } from "node:crypto";
import { isIPv6 } from "node:net";
import type { Clock } from "../common/clock.ts";
import { foldName } from "../iam/providers/dn.ts";
import { StatusError } from "../s3/own-routes.ts";

const WINDOW_MS = 5 * 60_000;
const MAX_FOR_ONE_NAME = 5;
const MAX_FOR_ALL_NAMES = 50;
const MAX_TALLIES = 20_000;

interface Tally {
  key: string;
  count: number;
  endsAt: number;
}

/** One machine may have a whole /64 of IPv6. */
function networkOf(address: string): string {
  if (!isIPv6(address)) return address;
  const [head = [], tail = []] = address.split("::").map((half) => half.split(":").filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill("0"), ...tail];
  return String(groups.slice(0, 4).map((group) => Number.parseInt(group, 16)));
}

export class Attempts {
  /** Oldest first. */
  readonly #tallies = new Map<string, Tally>();

  constructor(private readonly clock: Clock) {}

  /** Counts an attempt at once, so that many at a time gain nothing. Returns what takes it back. */
  begin(address: string, name: string): () => void {
    const network = networkOf(address);
    const tallies = [
      this.#admit(network, MAX_FOR_ALL_NAMES),
      this.#admit(`${network} ${hash("sha256", foldName(name))}`, MAX_FOR_ONE_NAME),
    ];
    for (const tally of tallies) tally.count++;
    return () => {
      for (const tally of tallies) this.#takeBack(tally);
    };
  }

  /** An empty tally goes. They cost nothing to make, and enough of them would push the others out. */
  #takeBack(tally: Tally): void {
    if (--tally.count === 0 && this.#tallies.get(tally.key) === tally) this.#tallies.delete(tally.key);
  }

  #admit(key: string, limit: number): Tally {
    const now = this.clock.monotonic();
    for (const [old, { endsAt }] of this.#tallies) {
      if (endsAt > now && this.#tallies.size < MAX_TALLIES) break;
      this.#tallies.delete(old);
    }
    const tally = this.#tallies.get(key) ?? { key, count: 0, endsAt: now + WINDOW_MS };
    this.#tallies.set(key, tally);
    if (tally.count < limit) return tally;
    const minutes = Math.ceil((tally.endsAt - now) / 60_000);
    const wait = minutes === 1 ? "a minute" : `${minutes} minutes`;
    throw new StatusError("TooManyAttempts", `Too many sign-ins have failed. Try again in ${wait}.`, 429);
  }
}
