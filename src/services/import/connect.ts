/** Makes sure of a store before anything is moved: that it answers, takes the key, and what and where it is. */
import type { Clock } from "../../common/clock.ts";
import { ignore, SetupError } from "../../common/errors.ts";
import { createLog } from "../../common/log.ts";
import { Refused, Unreachable } from "../remote/errors.ts";
import { type RemoteRequest, RemoteStore } from "../remote/remote-store.ts";
import { textOf } from "../remote/reply-body.ts";
import { Endpoint, isRefusal } from "./endpoint.ts";
import { reasonOf } from "./report.ts";

export type StoreKind = "MinIO" | "Bunker" | "other";

export interface Address {
  origin: string;
  /** To be tried in this order. */
  credentials: { accessKey: string; secretKey: string }[];
  region?: string | undefined;
  authorities: string[];
  /** Where the credentials are set, for a message. */
  variables: string;
}

const TIMEOUT_MS = 30_000;
const DEFAULT_REGION = "us-east-1";

/** A reply, or a refusal, as its headers and text. */
async function ask(
  remote: RemoteStore,
  request: RemoteRequest,
): Promise<{ server: string; text: string; refusal?: Refused }> {
  try {
    const reply = await remote.send(request);
    return { server: reply.headers.server ?? "", text: await textOf(reply) };
  } catch (error) {
    if (error instanceof Refused)
      return { server: error.headers.server ?? "", text: error.body.toString(), refusal: error };
    if (!(error instanceof Unreachable)) throw error;
    throw new SetupError(`Cannot reach ${remote.settings.origin} (${error.reason}).`);
  }
}

export async function connect(address: Address, clock: Clock): Promise<{ store: Endpoint; kind: StoreKind }> {
  const { origin, authorities, variables } = address;
  const open = (credentials: Address["credentials"][number], region: string): RemoteStore =>
    new RemoteStore(
      { origin, credentials, region, authorities: () => authorities, timeoutMs: TIMEOUT_MS },
      clock,
      createLog("text", ignore),
    );
  let reason = "";
  for (const credentials of address.credentials) {
    let remote = open(credentials, address.region ?? DEFAULT_REGION);
    let greeting = await ask(remote, { method: "GET" });
    // Listing buckets may be signed for any region, so only a request about a bucket shows which one is wanted.
    const bucket = /<Name>([a-z0-9.-]+)<\/Name>/.exec(greeting.text)?.[1];
    // Only Bunker has this route, and it refuses the depth in JSON at once.
    const isOwn = (
      await ask(remote, {
        method: "GET",
        bucket: "_bunker",
        key: "v1/usage",
        query: new URLSearchParams({ depth: "none" }),
      })
    ).text.startsWith("{");
    const test = {
      method: "GET",
      bucket: bucket ?? (isOwn ? "any" : undefined),
      query: new URLSearchParams({ versioning: "" }),
    };
    const { text } = greeting.refusal || !test.bucket ? greeting : await ask(remote, test);
    const region = /AuthorizationHeaderMalformed.*<Region>([\w-]+)<\/Region>/s.exec(text)?.[1];
    if (region && !address.region) {
      remote.close();
      remote = open(credentials, region);
      greeting = await ask(remote, { method: "GET" });
    }
    const { server, refusal } = greeting;
    // A key may be good for its buckets and not for listing them.
    if (!refusal || (isRefusal(refusal, 403) && !refusal.isOfSignature)) {
      // A proxy may put its own name in the header.
      const isMinio = server.startsWith("MinIO") || greeting.text.includes("<DisplayName>minio</DisplayName>");
      return { store: new Endpoint(remote, clock), kind: isOwn ? "Bunker" : isMinio ? "MinIO" : "other" };
    }
    remote.close();
    reason = `${reasonOf(refusal)}${refusal.isOfSignature ? ` Check ${variables}.` : ""}`;
  }
  throw new SetupError(`${origin} answered ${reason}`);
}
