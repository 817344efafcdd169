import type { AdminRoute } from "../admin/api.ts";
import { targetRoutes } from "../admin/replication/targets.ts";
import { loadTrustedCertificates } from "../http/certificates.ts";
import { Replication } from "../services/replication/replication.ts";
import type { NodeParts } from "./node-parts.ts";
import { sealerFor } from "./wire-iam.ts";

export function wireReplication(parts: Omit<NodeParts, "replication" | "tiering">): Replication {
  const { settings, node } = parts;
  const { kmsKeys = [], certsDir, scannerSpeed } = settings;
  const replication = new Replication({
    ...parts,
    kmsKeys,
    scannerSpeed,
    sealer: sealerFor(kmsKeys[0]),
    authorities: () => loadTrustedCertificates(certsDir),
    peers: node.mesh?.peers ?? [],
    router: node.peerRouter,
  });
  void parts.serving.then(() => {
    replication.followSteward();
    node.onChange(() => replication.followSteward());
    node.mesh?.onChange(() => replication.notePeerChange());
  });
  parts.afterDrain(async () => replication.stop());
  return replication;
}

export function replicationRoutes(parts: NodeParts): AdminRoute[] {
  return targetRoutes({ ...parts, sealer: sealerFor(parts.settings.kmsKeys?.[0]) });
}
