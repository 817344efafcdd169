import type { Log } from "../common/log.ts";
import type { ClusterMap } from "../store/cluster-map.ts";
import { endpointName } from "../store/layout.ts";

/** Returns a function that logs each of this node's drives that went or came since the map before. */
export function driveNews(first: ClusterMap, log: Log): (map: ClusterMap) => void {
  const problemsOf = ({ pools }: ClusterMap): Map<string, string | undefined> => {
    const own = pools.flat(2).filter(({ localThread }) => localThread !== undefined);
    return new Map(own.map(({ endpoint, problem }) => [endpointName(endpoint), problem]));
  };
  let before = problemsOf(first);
  return (map) => {
    const now = problemsOf(map);
    for (const [drive, cause] of now) {
      if (cause === undefined && before.get(drive) !== undefined) log.info("A drive is online", { drive });
      if (cause !== undefined && before.get(drive) === undefined) log.warn("A drive is offline", { drive, cause });
    }
    before = now;
  };
}
