import { serve } from "../grid/service.ts";
import { loadTrustedCertificates } from "../http/certificates.ts";
import { transitionCalls } from "../services/lifecycle/protocol.ts";
import { Tiering } from "../services/tiering/tiering.ts";
import type { NodeParts } from "./node-parts.ts";

export function wireTiering(parts: Omit<NodeParts, "replication" | "tiering">): Tiering {
  const { certsDir, kmsKeys = [], lifecycleDayMs: dayMs } = parts.settings;
  const authorities = (): string[] => loadTrustedCertificates(certsDir);
  const tiering = new Tiering({ ...parts, kmsKeys, dayMs, authorities });
  parts.store.tierKeeper = tiering;
  serve(parts.node.threadRouter, transitionCalls, tiering.host);
  void parts.serving.then(() => tiering.start());
  return tiering;
}
