import { connect, createServer, type Socket } from "node:net";
import { join } from "node:path";
import { clientOf } from "../../support/contents.ts";
import { freePort } from "../../support/ports.ts";
import { startServer, type TestServer } from "../../support/server.ts";
import { Person } from "../iam/people.ts";

/** A TCP proxy on loopback, by which the other sites reach a site. It tells them apart by their access keys. */
export class Gate {
  readonly port = freePort();
  readonly endpoint = `http://127.0.0.1:${this.port}`;
  /** Deployment ids. */
  readonly blocked = new Set<string>();
  /** Everything that has passed, while this is set. */
  transcript: string | undefined;
  readonly #sockets = new Set<Socket>();
  readonly #server = createServer((socket) => this.#relay(socket)).listen(this.port, "127.0.0.1");

  constructor(private readonly nextPort: () => number) {}

  #relay(near: Socket) {
    const far = connect(this.nextPort(), "127.0.0.1");
    near.on("data", (bytes) => [...this.blocked].some((id) => bytes.includes(`-${id}/`)) && far.destroy());
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      this.#sockets.add(from);
      from.on("data", (bytes) => this.transcript !== undefined && this.#record(bytes));
      from.on("error", () => to.destroy());
      from.on("close", () => this.#sockets.delete(from) && to.end());
      from.pipe(to);
    }
  }

  #record(bytes: Buffer) {
    this.transcript += bytes.toString("latin1");
  }

  breakConnections() {
    for (const socket of this.#sockets) socket.destroy();
  }

  close() {
    this.#server.close();
    this.breakConnections();
  }
}

/** Root at one site. */
export class Site extends Person {
  id = "";

  constructor(
    readonly label: string,
    readonly server: TestServer,
    readonly gate = new Gate(() => server.port),
  ) {
    super(server);
    this.s3 = clientOf(server, { region: server.s3().config.region });
  }

  async identified() {
    this.id = (await this.admin.json("GET", "/info")).deploymentID;
    return this;
  }

  get candidate() {
    const { accessKey, secretKey } = this.server;
    return { name: this.label, endpoints: this.gate.endpoint, accessKey, secretKey };
  }

  add(sites: (Site | object)[], query = {}) {
    const body = sites.map((site) => (site instanceof Site ? site.candidate : site));
    return this.admin.json("PUT", "/site-replication/add", { body, query, encrypt: true });
  }

  edit(body: object) {
    return this.admin.json("PUT", "/site-replication/edit", { body, encrypt: true });
  }

  remove(body: object) {
    return this.admin.json("PUT", "/site-replication/remove", { body });
  }

  async members() {
    return (await this.admin.json("GET", "/site-replication/info")).sites ?? [];
  }

  status(query = {}) {
    const all = { buckets: true, users: true, groups: true, policies: true };
    return this.admin.json("GET", "/site-replication/status", { query: { ...all, ...query } });
  }

  /** The names that are not the same at every site. */
  async differences() {
    const { BucketStats, UserStats, GroupStats, PolicyStats } = await this.status();
    return [BucketStats, UserStats, GroupStats, PolicyStats].flatMap(Object.keys).sort();
  }

  async users() {
    return Object.keys(await this.admin.json("GET", "/list-users"));
  }

  removeUser(accessKey: string) {
    return this.admin.json("DELETE", "/remove-user", { query: { accessKey } });
  }

  async dispose() {
    this.gate.close();
    await this.server.dispose();
  }

  [Symbol.asyncDispose]() {
    return this.dispose();
  }
}

/** With root credentials and a KMS key of its own. */
export function siteEnv(label: string, skewMs = 0) {
  return {
    MINIO_ROOT_USER: `root-${label}`,
    MINIO_ROOT_PASSWORD: `password-${label}`,
    MINIO_KMS_SECRET_KEY: `key:${Buffer.alloc(32, label).toString("base64")}`,
    BUNKER_SET_WORKERS: "1",
    TEST_SKEW_MS: String(skewMs),
    BUN_OPTIONS: `--preload=${join(import.meta.dir, "skewed-clock.ts")}`,
  };
}

export async function startSite(label: string, skewMs = 0, env = {}) {
  const server = await startServer({ drives: 1, env: { ...siteEnv(label, skewMs), ...env } });
  return new Site(label, server).identified();
}

/** Cuts `site` off from `others`, both ways, until the result is disposed of. */
export function cut(site: Site, ...others: Site[]) {
  const pairs = others.flatMap((other) => [
    [site, other],
    [other, site],
  ]);
  for (const [at, from] of pairs) at.gate.blocked.add(from.id);
  for (const [at] of pairs) at.gate.breakConnections();
  return {
    [Symbol.dispose]() {
      for (const [at, from] of pairs) at.gate.blocked.delete(from.id);
    },
  };
}
