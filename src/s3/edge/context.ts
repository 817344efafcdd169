import type { Clock } from "../../common/clock.ts";
import type { Cache } from "../../services/cache/cache.ts";
import type { RemoteStore } from "../../services/remote/remote-store.ts";

export interface EdgeContext {
  remote: RemoteStore;
  cache: Cache;
  clock: Clock;
}
