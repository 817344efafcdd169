/** The answer to `/info` as its clients see it. The field names are MinIO's, but for `problem`. */

export interface DriveInfo {
  endpoint: string;
  path: string;
  uuid: string;
  state: "ok" | "offline" | "faulty";
  problem?: string;
  healing?: boolean;
  totalspace?: number;
  usedspace?: number;
  availspace?: number;
  used_inodes?: number;
  free_inodes?: number;
  heal_info?: {
    id: string;
    endpoint: string;
    started: string;
    last_update: string;
    items_healed: number;
    items_failed: number;
    bytes_done: number;
  };
  pool_index: number;
  set_index: number;
  disk_index: number;
}

export interface NodeInfo {
  state: "online" | "offline";
  endpoint: string;
  drives: DriveInfo[];
  poolNumbers: number[];
  version?: string;
  /** In seconds. */
  uptime?: number;
  network?: Record<string, string>;
  num_cpu?: number;
  runtime_version?: string;
}

type Count = { count?: number; error?: string };

export interface ServerInfo {
  mode: "initializing" | "online";
  deploymentID: string;
  region: string;
  domain: string[];
  sqsARN: string[];
  buckets: Count;
  objects: Count;
  versions: Count;
  deletemarkers: Count;
  usage: { size?: number; error?: string };
  backend: {
    backendType: "Erasure";
    onlineDisks: number;
    offlineDisks: number;
    standardSCParity: number;
    rrSCParity: number;
    totalSets: number[];
    totalDrivesPerSet: number[];
  };
  servers: NodeInfo[];
}
