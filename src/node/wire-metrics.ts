import { networkInterfaces } from "node:os";
import { checkBearer } from "../admin/metrics/bearer.ts";
import { Collector, metricsCalls } from "../admin/metrics/collector.ts";
import { MachineSampler, SAMPLE_EVERY_MS } from "../admin/metrics/machine-sampler.ts";
import { readProc } from "../admin/metrics/proc-files.ts";
import { RequestStats } from "../admin/metrics/request-stats.ts";
import { metricsRoutes } from "../admin/metrics/routes.ts";
import { serverLabel } from "../admin/metrics/service-metrics.ts";
import { ownDrives } from "../admin/metrics/storage-metrics.ts";
import { serve } from "../grid/service.ts";
import type { SignedRequest } from "../iam/signed-request.ts";
import type { S3HandlerOptions } from "../s3/server.ts";
import { repeat, reportFailure } from "../services/context.ts";
import type { UsageSource } from "../services/scanner/usage-source.ts";
import type { NodeParts } from "./node-parts.ts";

export function wireMetrics(
  parts: NodeParts,
  usage: UsageSource,
): Pick<S3HandlerOptions, "routes" | "observe"> & { requests: RequestStats } {
  const { settings, node, keyring, clock } = parts;
  const requests = new RequestStats();
  const collector = new Collector({
    ...parts,
    server: parts.self === undefined ? addressLabel(settings.address) : serverLabel(parts.self),
    peers: node.mesh?.peers ?? [],
    parity: settings,
    requests,
    machine: startSampling(parts),
    usage,
  });
  serve(node.peerRouter, metricsCalls, collector.own);
  const admit = async (request: SignedRequest): Promise<void> => {
    if (settings.metricsAuth !== "public") await checkBearer(request, keyring, clock);
  };
  return { routes: metricsRoutes(collector, admit), observe: (finished) => requests.observe(finished), requests };
}

export function addressLabel(address: NodeParts["settings"]["address"]): string {
  return `${address.host.includes(":") ? `[${address.host}]` : address.host || "127.0.0.1"}:${address.port}`;
}

function startSampling(parts: NodeParts): MachineSampler {
  const sampler = new MachineSampler({
    readProc,
    // A host of containers has an interface for each of them, with only a link-local address.
    interfaces: () =>
      Object.entries(networkInterfaces()).flatMap(([name, addresses]) =>
        addresses?.some(({ address }) => !address.startsWith("fe80:")) ? [name] : [],
      ),
    // From the reports, because asking a hung drive would hang.
    devices: () =>
      ownDrives(parts.map()).flatMap(({ online, endpoint, report }): [string, bigint][] => {
        const device = /^\d+/.exec(report?.identity ?? "")?.[0];
        return online && device !== undefined ? [[endpoint.path, BigInt(device)]] : [];
      }),
    monotonic: () => parts.clock.monotonic(),
  });
  void parts.serving.then(async () => {
    await sampler.sample().catch((error) => reportFailure(parts, "metrics", error));
    await repeat(parts, "metrics", SAMPLE_EVERY_MS, () => sampler.sample());
  });
  return sampler;
}
