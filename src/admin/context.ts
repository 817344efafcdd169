import type { ServiceContext } from "../services/context.ts";
import type { Events } from "../services/events/events.ts";
import type { DriveFiller } from "../services/heal/drive-filler.ts";
import type { Healer } from "../services/heal/healer.ts";
import type { UsageSource } from "../services/scanner/usage-source.ts";
import type { ParitySettings } from "../set/geometry.ts";
import type { ClusterMap } from "../store/cluster-map.ts";
import type { Fleet } from "./fleet.ts";

/** What the admin operations work with. */
export interface AdminContext extends ServiceContext {
  fleet: Fleet;
  /** Throws until this node has heard of enough drives to know its deployment. */
  map(): ClusterMap;
  settings: ParitySettings & { region: string; domains: string[] };
  usage: UsageSource;
  events: Pick<Events, "targets">;
  healer: Healer;
  filler: DriveFiller;
  /** Resolves when the node begins to serve. */
  serving: Promise<void>;
  /** Aborts when it begins to stop. */
  draining: AbortSignal;
}
