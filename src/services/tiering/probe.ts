/** Tries everything that tiering will ask of a store, on an object of its own. */
import { randomBytes, randomUUID } from "node:crypto";
import { BunkerError, ignore } from "../../common/errors.ts";
import { Refused } from "../remote/errors.ts";
import { AlteredCopy } from "./blocks.ts";
import { TierFailure, type TierLink } from "./link.ts";

const PROBE_BYTES = 64;
const PROBE_MS = 30_000;

export class UnusableTier extends BunkerError<"XMinioAdminTierRemoteStorageUnreachable"> {
  /** Where an S3 store says that the bucket is. */
  readonly region: string | undefined;

  constructor(step: string, error: unknown) {
    const reason = error instanceof TierFailure ? error.reason : "It returned other bytes than it was given.";
    super("XMinioAdminTierRemoteStorageUnreachable", `The tier fails at ${step}. ${reason}`);
    const cause = error instanceof TierFailure ? error.cause : undefined;
    if (!(cause instanceof Refused)) return;
    const region = cause.headers["x-amz-bucket-region"] ?? /<Region>(.*?)<\/Region>/.exec(cause.body.toString())?.[1];
    this.region = /^[\w-]{1,64}$/.exec(region ?? "")?.[0];
  }
}

function during<Result>(step: string, work: Promise<Result>): Promise<Result> {
  return work.catch((error: unknown) => Promise.reject(new UnusableTier(step, error)));
}

/** Says whether there already are objects under the tier's prefix. */
export async function probe(link: TierLink): Promise<{ hasObjects: boolean }> {
  const hasObjects = await during("listing objects", link.hasObjects());
  const id = randomUUID();
  const bytes = randomBytes(PROBE_BYTES);
  async function* read(): AsyncGenerator<Uint8Array> {
    yield bytes;
  }
  const upload = link.upload(id, { size: bytes.length, read }, AbortSignal.timeout(PROBE_MS));
  const remote = { id, version: await during("writing an object", upload) };
  const readBack = async (): Promise<void> => {
    let received = Buffer.alloc(0);
    for await (const chunk of link.read(remote, { offset: 1, length: bytes.length - 1 })) {
      received = Buffer.concat([received, chunk]);
      if (received.length > bytes.length) break;
    }
    if (!received.equals(bytes.subarray(1))) throw new AlteredCopy();
  };
  try {
    await during("reading a range of an object", readBack());
    // Without its version, as after a crash.
    await during("listing unfinished uploads and versions, or deleting", link.remove({ id }, true));
  } catch (error) {
    await link.remove(remote, false).catch(ignore);
    throw error;
  }
  return { hasObjects };
}
