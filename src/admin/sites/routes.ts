/** `mc admin replicate`. */
import { linkSites } from "../../services/sites/linking.ts";
import { editSite, removeSites } from "../../services/sites/membership.ts";
import type { Sites } from "../../services/sites/sites.ts";
import { type AdminRoute, adminRoute, parseJsonObject } from "../api.ts";
import { parseCandidates, parseChanges, parseLeaving, refuseSharedExpiry } from "./input.ts";
import { peerRoutes } from "./peer-routes.ts";
import { resyncRoute } from "./resync.ts";
import { siteInfo, siteStatus } from "./status.ts";

/** Clients compare a reply's status with these. */
const STATUS = {
  added: "Requested sites were configured for replication successfully.",
  partlyAdded: "Some sites could not be configured for replication.",
  removed: "Requested site(s) were removed from cluster replication successfully.",
  partlyRemoved: "Some site(s) could not be removed from cluster replication configuration.",
};

function detail(problems: string[], advice: string): string | undefined {
  return problems.length > 0 ? [...problems, advice].join(" ") : undefined;
}

export function siteRoutes(sites: Sites): AdminRoute[] {
  return [
    adminRoute({
      method: "PUT",
      path: "/site-replication/add",
      action: "admin:SiteReplicationAdd",
      async handle({ query, decryptedBody, json }) {
        refuseSharedExpiry(query);
        const { failures, warnings } = await linkSites(sites, parseCandidates(await decryptedBody()));
        const success = failures.length === 0;
        return json({
          success,
          status: success ? STATUS.added : STATUS.partlyAdded,
          errorDetail: detail(failures, "Run the command again."),
          initialSyncErrorMessage: detail(warnings, "Correct that with mc admin replicate update --endpoint."),
        });
      },
    }),
    adminRoute({
      method: "GET",
      path: "/site-replication/info",
      action: "admin:SiteReplicationInfo",
      handle: async ({ json }) => json(await siteInfo(sites)),
    }),
    adminRoute({
      method: "GET",
      path: "/site-replication/status",
      action: "admin:SiteReplicationInfo",
      handle: async ({ query, json }) => json(await siteStatus(sites, query)),
    }),
    adminRoute({
      method: "PUT",
      path: "/site-replication/edit",
      action: "admin:SiteReplicationAdd",
      async handle({ query, decryptedBody, json }) {
        refuseSharedExpiry(query);
        const given = parseJsonObject(await decryptedBody());
        if (!given.deploymentID && query.get("disableILMExpiryReplication") === "true") {
          await sites.links.require();
          return json({ success: true, status: "Lifecycle rules are not replicated." });
        }
        const problems = await editSite(sites, String(given.deploymentID), parseChanges(given));
        const errorDetail = detail(problems, "The change will follow.");
        return json({ success: true, status: "The site was updated.", errorDetail });
      },
    }),
    adminRoute({
      method: "PUT",
      path: "/site-replication/remove",
      action: "admin:SiteReplicationRemove",
      async handle({ body, json }) {
        const problems = await removeSites(sites, parseLeaving(parseJsonObject(await body())));
        const errorDetail = detail(problems, "If it is no longer linked, run mc admin replicate rm --all there.");
        return json({ status: errorDetail ? STATUS.partlyRemoved : STATUS.removed, errorDetail });
      },
    }),
    resyncRoute(sites),
    ...peerRoutes(sites),
  ];
}
