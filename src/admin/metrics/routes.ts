import type { SignedRequest } from "../../iam/signed-request.ts";
import type { OwnReply, OwnRequest, OwnRoute } from "../../s3/own-routes.ts";
import type { Collector } from "./collector.ts";
import { CONTENT_TYPE, render } from "./exposition.ts";

const PATHS = {
  cluster: "/minio/v2/metrics/cluster",
  node: "/minio/v2/metrics/node",
  bucket: "/minio/v2/metrics/bucket",
  resource: "/minio/v2/metrics/resource",
  notification: "/minio/metrics/v3/notification",
  legacy: "/minio/prometheus/metrics",
} as const;

export type Collections = Pick<Collector, keyof typeof PATHS>;

/** `admit` throws unless the request may read metrics. */
export function metricsRoutes(collector: Collections, admit: (request: SignedRequest) => Promise<void>): OwnRoute[] {
  return (Object.keys(PATHS) as (keyof typeof PATHS)[]).flatMap((endpoint) => {
    // Scrapes that overlap share one collection, so that many scrapers cost the cluster no more than one.
    let collecting: Promise<string> | undefined;
    const handle = async ({ signed }: OwnRequest): Promise<OwnReply> => {
      await admit(signed);
      collecting ??= collector[endpoint]()
        .then(render)
        .finally(() => {
          collecting = undefined;
        });
      return { status: 200, headers: { "Content-Type": CONTENT_TYPE }, body: await collecting };
    };
    return (["GET", "HEAD"] as const).map((method) => ({ method, path: PATHS[endpoint], handle }));
  });
}
