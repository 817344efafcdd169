import { join } from "node:path";

export interface DrivePaths {
  root: string;
  system: string;
  format: string;
  /** The format of a deployment that is still being created. */
  draftFormat: string;
  lock: string;
  index: string;
  wal: string;
  witness: string;
  ballast: string;
  staging: string;
  shards: string;
  credentials: string;
  events: string;
}

export function drivePaths(root: string): DrivePaths {
  const system = join(root, ".bunker.sys");
  return {
    root,
    system,
    format: join(system, "format.json"),
    draftFormat: join(system, "format.draft.json"),
    lock: join(system, "lock"),
    index: join(system, "index.db"),
    wal: join(system, "index.db-wal"),
    witness: join(system, "index.witness"),
    ballast: join(system, "ballast"),
    staging: join(system, "staging"),
    shards: join(root, "shards"),
    credentials: join(system, "credentials.json"),
    events: join(system, "events.db"),
  };
}

/** A shard id ends in its random part, and the two digits before that change fastest. */
export function shardPath(paths: DrivePaths, id: string): string {
  return `${paths.shards}/${id.slice(12, 14)}/${id}`;
}
