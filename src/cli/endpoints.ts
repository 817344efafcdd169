import { existsSync, realpathSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { SetupError } from "../common/errors.ts";
import { type Endpoint, endpointName } from "../store/layout.ts";

const URL_FORM = "http://HOST:PORT/PATH";

function decodePath(path: string, drive: string): string {
  try {
    return decodeURIComponent(path);
  } catch {
    throw new SetupError(`${drive} has a stray %. In a URL, write it as %25.`);
  }
}

function parseUrl(drive: string, defaultPort: number): Required<Endpoint> {
  const [, origin = "", path = ""] = /^(https?:\/\/[^/\\?#]+)([^?#]*)$/i.exec(drive) ?? [];
  const url = URL.parse(origin);
  if (!url || path.startsWith("\\")) throw new SetupError(`${drive} is not a drive's URL, which is ${URL_FORM}.`);
  // `URL` drops a port that is the scheme's default.
  const port = Number(/:(\d+)$/.exec(origin)?.[1] ?? defaultPort);
  if (port === 0) throw new SetupError(`${drive} needs a fixed port, so that other nodes can find it.`);
  return { node: `${url.protocol}//${url.hostname}:${port}`, path: resolve("/", decodePath(path, drive)) };
}

function parsePath(drive: string): Endpoint {
  if (drive.trim() === "") throw new SetupError("A drive's path is empty. Is a shell variable unset?");
  if (/^(\d+(\.\d+){3}(:\d+)?|[\w.-]+:\d+)\//.test(drive)) {
    throw new SetupError(`${drive} lacks its scheme. Write http://${drive}, or ./${drive} for a folder.`);
  }
  if (/^~(\/|$)/.test(drive)) throw new SetupError(`The shell did not expand the ~ in ${drive}. Write the full path.`);
  return { path: resolve(drive) };
}

/** A URL without a port gets `defaultPort`. */
export function parseEndpoint(drive: string, defaultPort: number): Endpoint {
  const endpoint = /^(https?:|[a-z][\w+.-]*:\/\/)/i.test(drive) ? parseUrl(drive, defaultPort) : parsePath(drive);
  if (endpoint.path === "/") throw new SetupError(`${drive} names the root directory. Give the drive's own folder.`);
  if (/\p{Cc}/u.test(endpoint.path)) throw new SetupError(`${JSON.stringify(drive)} holds a control character.`);
  return endpoint;
}

/** Follows symbolic links as far as the path exists. */
function realPath(path: string): string {
  return existsSync(path) ? realpathSync(path) : join(realPath(dirname(path)), basename(path));
}

function checkOneKind(endpoints: Endpoint[]): void {
  const kindOf = ({ node }: Endpoint): string | undefined => node?.split(":")[0];
  const examples = [...new Map(endpoints.map((endpoint) => [kindOf(endpoint), endpointName(endpoint)])).values()];
  if (examples.length > 1) {
    throw new SetupError(`Drives must be all paths, all http URLs or all https URLs, not ${examples.join(" and ")}.`);
  }
}

/** Refuses drives that cannot belong together: mixed kinds, one folder twice, or one inside another. */
export function checkEndpoints(endpoints: Endpoint[]): void {
  checkOneKind(endpoints);
  const places = endpoints.map((endpoint) => ({
    name: endpointName(endpoint),
    node: endpoint.node,
    path: endpoint.node === undefined ? realPath(endpoint.path) : endpoint.path,
  }));
  const names = new Map<string, string>();
  for (const place of places) {
    const twin = names.get(endpointName(place));
    if (twin === place.name) throw new SetupError(`The drive ${twin} is given twice.`);
    if (twin !== undefined) throw new SetupError(`The drives ${twin} and ${place.name} are the same folder.`);
    names.set(endpointName(place), place.name);
  }
  for (const { name, node, path } of places) {
    for (let above = dirname(path); above !== dirname(above); above = dirname(above)) {
      const outer = names.get(endpointName({ node, path: above }));
      if (outer !== undefined) throw new SetupError(`The drive ${name} lies inside the drive ${outer}.`);
    }
  }
}
