/** The package's whole public surface. It imports nothing, so that it checks under any project's tsconfig.json. */

export interface Credentials {
  accessKeyId: string;
  secretAccessKey: string;
}

export interface ServerOptions {
  /** On 127.0.0.1. By default any free port. */
  port?: number;
  /** Where the data is kept. By default a temporary folder, which `stop` removes. */
  directory?: string;
  /** The root credentials. By default they are generated, and kept in the directory. */
  credentials?: Credentials;
  /** Created unless they exist. */
  buckets?: readonly string[];
}

export interface Server extends AsyncDisposable {
  /** Such as `http://127.0.0.1:41234`. Clients must use path-style addresses, and may sign for any region. */
  readonly endpoint: string;
  readonly credentials: Credentials;
  /** Lets the requests in progress finish, then frees the port, the threads and the directory. It may be repeated. */
  stop(): Promise<void>;
}

/** Starts a server with one drive inside this process. No environment variable affects it. */
export function startServer(options?: ServerOptions): Promise<Server>;
