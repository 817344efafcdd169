/** An edge's one operation: whatever the routing table knows goes to the upstream, signed anew, unless the cache has it. */
import type { Reply } from "../../http/reply.ts";
import { authorize } from "../../iam/authorize.ts";
import { S3Error } from "../errors.ts";
import type { Relay, RelayedRequest } from "../operation.ts";
import type { EdgeContext } from "./context.ts";
import { forwarded, hasCustomerKey, refuseDroppedHeaders, returned, returnedFailure } from "./forwarding.ts";
import { askOrStandIn, STAND_INS } from "./offline.ts";
import { readObject } from "./read.ts";
import { write } from "./write.ts";

export function createRelay(context: EdgeContext): Relay {
  return async (request: RelayedRequest): Promise<Reply> => {
    const { caller, action, bucket, key } = request;
    // The edge knows no bucket policies, so this needs no upstream, and lets in only the edge's own key.
    authorize(caller, { action, bucket, key });
    refuseDroppedHeaders(request);
    if (hasCustomerKey(request)) checkKeyStaysSecret(request, context);
    try {
      return await dispatch(request, context);
    } catch (error) {
      return returnedFailure(error, request);
    }
  };
}

/** The upstream cannot see the first hop, and would refuse the second only after the key had crossed it. */
function checkKeyStaysSecret({ caller }: RelayedRequest, { remote }: EdgeContext): void {
  const rule = "Customer provided keys must be sent over a secure connection";
  if (!caller.request.isSecure) throw new S3Error("InvalidArgument", `${rule}.`);
  if (!remote.settings.origin.startsWith("https:")) {
    throw new S3Error("InvalidArgument", `${rule}, and this edge's upstream is not reached over TLS.`);
  }
}

async function dispatch(request: RelayedRequest, context: EdgeContext): Promise<Reply> {
  const { api, caller } = request;
  if (api === "GetObject" || api === "HeadObject") return readObject(request, context);
  if (caller.request.method !== "GET" && caller.request.method !== "HEAD") return write(request, context);
  const standIn = STAND_INS.get(api);
  if (standIn) return askOrStandIn(request, context, standIn);
  return returned(await context.remote.send(forwarded(request)), request);
}
