import type { ProcessControl } from "../admin/service.ts";
import type { Arena } from "../codec/arena.ts";
import type { Directory } from "../iam/directory/directory.ts";
import type { Configuration } from "../services/config/configuration.ts";
import type { ServiceContext } from "../services/context.ts";
import type { Events } from "../services/events/events.ts";
import type { DriveFiller } from "../services/heal/drive-filler.ts";
import type { Healer } from "../services/heal/healer.ts";
import type { Replication } from "../services/replication/replication.ts";
import type { Tiering } from "../services/tiering/tiering.ts";
import type { ClusterMap } from "../store/cluster-map.ts";
import type { Settings } from "./settings.ts";
import type { StorageNode } from "./storage-node.ts";

/** The process that runs the node. */
export interface NodeHost extends ProcessControl {
  /** The listener gets each later line of the log, as JSON. */
  onLogLine(listener: (line: string) => void): void;
}

/** What a feature is wired from. All of it exists before the node listens. */
export interface NodeParts extends ServiceContext {
  settings: Settings;
  config: Configuration;
  /** This node's name in the layout; undefined when drives are plain paths. */
  self: string | undefined;
  node: StorageNode;
  arena: Arena;
  /** Root, users, groups, policies, access keys and sessions. */
  keyring: Directory;
  events: Events;
  tiering: Tiering;
  replication: Replication;
  healer: Healer;
  filler: DriveFiller;
  /** Resolves when the node begins to serve. */
  serving: Promise<void>;
  /** Undefined until then. */
  map(): ClusterMap | undefined;
  /** Aborts when the node begins to stop, while its requests are still finishing. */
  draining: AbortSignal;
  /** Adds a step to a stop, between the last request and the closing of the drives. It must bound its own time. */
  afterDrain(step: () => Promise<void>): void;
  host: NodeHost;
}
