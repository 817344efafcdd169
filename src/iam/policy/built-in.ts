const allow = (...Action: string[]): object => ({ Effect: "Allow", Action, Resource: ["arn:aws:s3:::*"] });
const policyOf = (...Statement: object[]): string => JSON.stringify({ Version: "2012-10-17", Statement });

const DIAGNOSTICS = "BandwidthMonitor ConsoleLog OBDInfo Profiling Prometheus ServerInfo ServerTrace TopLocksInfo";

export const EVERYTHING = policyOf(
  { Effect: "Allow", Action: ["admin:*"] },
  { Effect: "Allow", Action: ["kms:*"] },
  allow("s3:*"),
);

/** They grant what MinIO's policies of the same names do. A stored policy of one of these names replaces it. */
export const BUILT_IN_POLICIES: ReadonlyMap<string, string> = new Map([
  ["consoleAdmin", EVERYTHING],
  ["diagnostics", policyOf(allow(...DIAGNOSTICS.split(" ").map((name) => `admin:${name}`)))],
  ["readonly", policyOf(allow("s3:GetBucketLocation", "s3:GetObject"))],
  ["readwrite", policyOf(allow("s3:*"))],
  ["writeonly", policyOf(allow("s3:PutObject"))],
]);
