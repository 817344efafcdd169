/** The calls that sites make of each other. */
import { S3Error } from "../../s3/errors.ts";
import { keyNameOf } from "../../services/sites/link.ts";
import { type Calls, Envelope, MAX_MESSAGE_BYTES, PEER_PATH } from "../../services/sites/protocol.ts";
import { sitesIn } from "../../services/sites/roster.ts";
import type { Sites } from "../../services/sites/sites.ts";
import { type AdminCaller, type AdminRoute, adminRoute } from "../api.ts";
import { invalidAdminArgument } from "../errors.ts";

const SETUP_CALLS = ["describe", "join"] as const;
const PEER_CALLS = ["hello", "offer", "take", "inventory", "objection", "reach"] as const;

/** The action alone is not enough, as it comes with `admin:*`. */
async function requireLinkedSite(sites: Sites, { accessKey, identity }: AdminCaller): Promise<void> {
  const members = sitesIn((await sites.links.require()).roster);
  if (identity?.owner.type === "root" && members.some(({ id }) => keyNameOf(id) === accessKey)) return;
  throw new S3Error("AccessDenied", "Access Denied: only a linked site may ask this.");
}

export function peerRoutes(sites: Sites): AdminRoute[] {
  const route = (name: keyof Calls, isSetup: boolean): AdminRoute =>
    adminRoute({
      method: "POST",
      path: `${PEER_PATH}/${name}`,
      api: `SitePeer${name.charAt(0).toUpperCase()}${name.slice(1)}`,
      action: isSetup ? "admin:SiteReplicationAdd" : "admin:SiteReplicationOperation",
      async handle({ caller, body }) {
        if (!isSetup) await requireLinkedSite(sites, caller);
        const envelope = new Envelope(caller.secretKey, name);
        const request = envelope.open<never>(await body(MAX_MESSAGE_BYTES));
        if (request === undefined) throw invalidAdminArgument("The body is not sealed with the caller's secret key.");
        return { status: 200, body: envelope.seal(await sites[name](request)) };
      },
    });
  return [...SETUP_CALLS.map((name) => route(name, true)), ...PEER_CALLS.map((name) => route(name, false))];
}
