import { rootCertificates } from "node:tls";
import { errorCode, errorMessage } from "../../../common/errors.ts";
import { readTextFile } from "../../../common/text-file.ts";
import type { Surroundings } from "./link.ts";

export interface TlsChoices {
  /** The paths of files in PEM. With `ca`, no other authority is trusted. */
  ca?: string;
  cert?: string;
  key?: string;
  skipVerify?: boolean;
}

export interface TlsOptions {
  ca?: string[];
  cert?: string;
  key?: string;
  rejectUnauthorized: boolean;
}

/** The path is not shown: it may be the secret itself, put in the wrong place. */
export function readCredential(path: string, what: string): string {
  try {
    return readTextFile(path);
  } catch (error) {
    throw new Error(`The file of its ${what} cannot be read (${errorCode(error) ?? errorMessage(error)}).`);
  }
}

/** Files are read for each connection, so renewed ones are taken up. */
export function tlsOptions({ trusted }: Surroundings, { ca, cert, key, skipVerify }: TlsChoices = {}): TlsOptions {
  if (!cert !== !key) throw new Error("A client certificate and its key must be given together.");
  const own = ca ? [readCredential(ca, "certificate authority")] : trusted();
  return {
    ...(own.length > 0 && { ca: ca ? own : [...own, ...rootCertificates] }),
    ...(cert && key && { cert: readCredential(cert, "client certificate"), key: readCredential(key, "client key") }),
    rejectUnauthorized: !skipVerify,
  };
}
