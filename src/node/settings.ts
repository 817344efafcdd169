import type { ConsoleSettings } from "../console/context.ts";
import type { KmsKey } from "../iam/kms.ts";
import type { OwnershipRule } from "../s3/access/bucket-access.ts";
import type { Variables } from "../services/config/resolve.ts";
import type { Layout } from "../store/layout.ts";

export interface Credentials {
  accessKey: string;
  secretKey: string;
}

/** Everything a node is built from, already parsed and checked. The stored configuration later updates its part. */
export interface Settings {
  /** An empty host means every interface; port 0 means any free port. */
  address: { host: string; port: number };
  /** Absent: there is none. */
  console?: ConsoleSettings;
  layout: Layout;
  /** Absent: generated on first start and kept on the drives. A cluster must be given them. */
  credentials?: Credentials;
  /** The first is the default for objects, and seals secrets. Absent: secrets are stored as they are. */
  kmsKeys?: KmsKey[];
  autoEncryption?: boolean;
  /** The addresses and ranges of the proxies whose forwarding headers count. */
  trustedProxies?: string[];
  /** Empty: any region is accepted. */
  region: string;
  /** Domains for virtual-host requests. */
  domains: string[];
  /** Domains under which buckets are served as websites. */
  websiteDomains?: string[];
  /** Allowed wherever no CORS rules say otherwise. Absent: none. */
  corsOrigins?: string[];
  /** Of new buckets. Absent: ACLs are off. */
  objectOwnership?: OwnershipRule;
  /** Absent: 24 hours. */
  lifecycleDayMs?: number;
  /** Created at start unless they exist. */
  defaultBuckets?: string[];
  /** Absent: the default for the size of the set. */
  standardParity?: number;
  reducedParity?: number;
  certsDir?: string;
  setWorkers: number;
  /** The most that blocks in transit may occupy. */
  bufferBytes: number;
  /** Multipart uploads older than this are aborted. */
  staleUploadMs: number;
  /** How often left-overs are looked for. */
  cleanupIntervalMs: number;
  scannerSpeed: "fastest" | "fast" | "default" | "slow" | "slowest";
  /** Between the scanner's full passes, and between those that verify every block. The second may be infinite. */
  passIntervalMs: number;
  bitrotIntervalMs: number;
  metricsAuth: "jwt" | "public";
  /** A drive on a filesystem no larger than this is taken for a bare mount point. */
  rootDriveThresholdBytes?: number;
  /** Those that override the stored configuration. */
  variables: Variables;
}
