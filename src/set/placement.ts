import { sipHashMod } from "../codec/siphash.ts";

/** Which set of a pool holds a key. The deployment's id keys the hash, so nobody can aim keys at one set. */
export class Placement {
  readonly #hashKey: Uint8Array;

  constructor(
    deploymentId: string,
    private readonly setCounts: number[],
  ) {
    this.#hashKey = Buffer.from(deploymentId.replaceAll("-", ""), "hex");
  }

  setOf(pool: number, key: string): number {
    const setCount = this.setCounts[pool] ?? 1;
    return setCount === 1 ? 0 : sipHashMod(this.#hashKey, key, setCount);
  }
}
