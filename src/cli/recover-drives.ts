import { SetupError } from "../common/errors.ts";
import { Deployment } from "../services/offline/deployment.ts";
import { checkDriveCount, expandPattern } from "./drive-pattern.ts";
import { parseEndpoint } from "./endpoints.ts";

/** Any port will do: a URL is only parsed to be refused. */
const SOME_PORT = 9000;

/** The folders that the arguments of a command with no server name. */
export function localFolders(patterns: string[]): string[] {
  const drives = patterns.flatMap((pattern) => expandPattern(pattern).drives);
  checkDriveCount(drives.length, "The command line");
  return drives.map((drive) => {
    const { node, path } = parseEndpoint(drive, SOME_PORT);
    if (node === undefined) return path;
    throw new SetupError(`${drive} is a URL. Attach or copy the drives to this machine, and give their folders.`);
  });
}

/** The drives that the arguments of `recover` or `inspect` name. Their order and grouping mean nothing. */
export function openDrives(patterns: string[]): Deployment {
  return new Deployment(localFolders(patterns));
}

/** In quotes, and with every control character escaped, so that a key cannot steer the terminal. */
export function quoted(text: string): string {
  const escapeUnit = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(text).replace(/\p{Cc}/gu, escapeUnit);
}
