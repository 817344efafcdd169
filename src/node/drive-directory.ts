/** The main thread's way to every drive. It relays between its own threads and the other nodes. */
import type { Arena } from "../codec/arena.ts";
import type { Clock } from "../common/clock.ts";
import type { Drive } from "../drive/drive.ts";
import { linkDrive, serveDrive, switchableDrive } from "../drive/drive-link.ts";
import { acrossNetwork, forNetwork } from "../drive/drive-relay.ts";
import { driveOffline } from "../drive/errors.ts";
import type { Caller } from "../grid/caller.ts";
import type { Router } from "../grid/router.ts";
import type { ClusterMap, MappedDrive } from "../store/cluster-map.ts";

export interface DirectoryOptions {
  /** By thread number. */
  driveThreads: Caller[];
  peer(node: string): Caller;
  threadRouter: Router;
  peerRouter: Router;
  arena: Arena;
  clock: Clock;
}

export class DriveDirectory {
  readonly #routes = new Map<string, { state: MappedDrive; drive: Drive }>();

  constructor(private readonly options: DirectoryOptions) {}

  update(map: ClusterMap): void {
    for (const state of map.pools.flat(2)) {
      const { id } = state;
      const before = this.#routes.get(id);
      this.#routes.set(id, {
        state,
        drive: before?.state.endpoint === state.endpoint ? before.drive : this.#link(state),
      });
      if (before) continue;
      const { threadRouter, peerRouter, arena, clock } = this.options;
      serveDrive(
        threadRouter,
        id,
        switchableDrive(() => this.drive(id)),
      );
      serveDrive(
        peerRouter,
        id,
        forNetwork(
          switchableDrive(() => this.#ownDrive(id)),
          arena,
          clock,
        ),
      );
    }
  }

  #link({ id, endpoint, localThread }: MappedDrive): Drive {
    const { driveThreads, peer, arena } = this.options;
    const thread = driveThreads[localThread ?? -1];
    return thread ? linkDrive(thread, id) : acrossNetwork(linkDrive(peer(endpoint.node ?? ""), id), arena);
  }

  /** Throws while it is offline. */
  drive(id: string): Drive {
    const route = this.#routes.get(id);
    if (!route?.state.online) throw driveOffline();
    return route.drive;
  }

  /** A peer's call is never passed on to a third node. */
  #ownDrive(id: string): Drive {
    if (this.#routes.get(id)?.state.localThread === undefined) throw driveOffline();
    return this.drive(id);
  }
}
