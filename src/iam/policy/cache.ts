import { BunkerError, errorMessage } from "../../common/errors.ts";
import { parsePolicy } from "./parse.ts";
import type { Policy } from "./policy.ts";

const MAX_CHARACTERS = 2 * 1024 * 1024;

/** Stored policies, compiled. They are found by their text, so none can be stale. */
export class PolicyCache {
  readonly #policies = new Map<string, { policy: Policy; isForBucket: boolean }>();
  #characters = 0;

  /** Where a bucket's policy is kept makes no difference to what it means, so buckets share equal ones. */
  get(text: string, bucket?: string): Policy {
    const isForBucket = bucket !== undefined;
    const cached = this.#policies.get(text);
    if (cached?.isForBucket === isForBucket) return cached.policy;

    const policy = compileStored(text, bucket);
    if (!cached) this.#characters += text.length;
    this.#policies.set(text, { policy, isForBucket });
    for (const oldest of this.#policies.keys()) {
      if (this.#characters <= MAX_CHARACTERS) break;
      this.#policies.delete(oldest);
      this.#characters -= oldest.length;
    }
    return policy;
  }
}

/** It was checked when it was stored, so only a newer version can have written one that fails. */
function compileStored(text: string, bucket: string | undefined): Policy {
  try {
    return parsePolicy(text, bucket);
  } catch (error) {
    throw new BunkerError("ServiceUnavailable", `This node cannot read a stored policy. ${errorMessage(error)}`);
  }
}
