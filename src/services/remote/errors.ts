import { BunkerError } from "../../common/errors.ts";

export type RemoteHeaders = Record<string, string>;

/** No answer came, or it broke off. */
export class Unreachable extends BunkerError<"ServiceUnavailable"> {
  constructor(
    /** Such as `ECONNREFUSED`. It never holds an address, so it may be shown to clients. */
    readonly reason: string,
    /** The whole request may have arrived, and so may take effect, now or later. */
    readonly mayHaveArrived: boolean,
  ) {
    super("ServiceUnavailable", `The remote store cannot be reached (${reason}).`);
  }
}

const CREDENTIAL_CODES = [
  "InvalidAccessKeyId",
  "SignatureDoesNotMatch",
  "AuthorizationHeaderMalformed",
  "RequestTimeTooSkewed",
];

/** The store answered, with an error or a redirect. */
export class Refused extends BunkerError<"Refused"> {
  /** Undefined for a reply to HEAD that does not name it, and for what is not S3's, such as a proxy's page. */
  readonly remoteCode: string | undefined;

  constructor(
    readonly status: number,
    readonly headers: RemoteHeaders,
    readonly body: Buffer,
  ) {
    const remoteCode = /<Code>([\w.]{1,64})<\/Code>/.exec(body.toString())?.[1] ?? headers["x-minio-error-code"];
    super("Refused", `The remote store answered ${status}${remoteCode ? ` ${remoteCode}` : ""}.`);
    this.remoteCode = remoteCode;
  }

  /** It is about our key, region or clock, and not about what was asked. */
  get isOfSignature(): boolean {
    return CREDENTIAL_CODES.includes(this.remoteCode ?? "");
  }
}

/** Whether the store could not say, as opposed to saying no. */
export function isOutage(error: unknown): boolean {
  return error instanceof Unreachable || (error instanceof Refused && error.status >= 500 && error.status !== 501);
}
