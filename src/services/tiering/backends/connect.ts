import type { TierSettings } from "../settings.ts";
import type { Backend } from "./backend.ts";
import type { Surroundings } from "./s3.ts";

/** A client is loaded when a tier of its type is first used. */
export async function connect(settings: TierSettings, surroundings: Surroundings): Promise<Backend> {
  switch (settings.type) {
    case "azure":
      return new (await import("./azure.ts")).AzureBackend(settings);
    case "gcs":
      return new (await import("./gcs.ts")).GcsBackend(settings);
    default:
      return new (await import("./s3.ts")).S3Backend(settings, surroundings);
  }
}
