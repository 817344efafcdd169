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

/** By then the supervisor has taken a hung drive offline, so the chore's next round passes it over. */
const CHORE_TIMEOUT_MS = 15_000;

interface Route {
  state: MappedDrive;
  /** Its calls never time out: a set decides for itself when to stop waiting. */
  relayed: Drive;
  forChores: Drive;
}

function impatient(caller: Caller): Caller {
  return {
    call: (call, request, options) => caller.call(call, request, { ...options, timeoutMs: CHORE_TIMEOUT_MS }),
    open: (stream, opening, options) => caller.open(stream, opening, options),
  };
}

export class DriveDirectory {
  readonly #routes = new Map<string, Route>();

  constructor(private readonly options: DirectoryOptions) {}

  update(map: ClusterMap): void {
    for (const state of map.pools.flat(2)) {
      const { id } = state;
      const before = this.#routes.get(id);
      this.#routes.set(id, before?.state.endpoint === state.endpoint ? { ...before, state } : this.#link(state));
      if (before) continue;
      const { threadRouter, peerRouter, arena, clock } = this.options;
      serveDrive(threadRouter, id, this.forSets(id));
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

  #link(state: MappedDrive): Route {
    const { id, endpoint, localThread } = state;
    const { driveThreads, peer, arena } = this.options;
    const thread = driveThreads[localThread ?? -1];
    const caller = thread ?? peer(endpoint.node ?? "");
    const through = (via: Caller): Drive => (thread ? linkDrive(via, id) : acrossNetwork(linkDrive(via, id), arena));
    return { state, relayed: through(caller), forChores: through(impatient(caller)) };
  }

  /** Its calls fail while it is offline, and never time out. */
  forSets(id: string): Drive {
    return switchableDrive(() => this.#online(id).relayed);
  }

  /** Throws while it is offline. A call fails if the drive hangs. */
  drive(id: string): Drive {
    return this.#online(id).forChores;
  }

  #online(id: string): Route {
    const route = this.#routes.get(id);
    if (!route?.state.online) throw driveOffline();
    return route;
  }

  /** A peer's call is never passed on to a third node. */
  #ownDrive(id: string): Drive {
    const { state, relayed } = this.#online(id);
    if (state.localThread === undefined) throw driveOffline();
    return relayed;
  }
}
