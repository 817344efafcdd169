import { afterAll, beforeAll, expect } from "bun:test";
import { join } from "node:path";
import { scrape } from "../../admin/scrape.ts";
import { freePort } from "../../support/ports.ts";
import { type Env, temporaryFolder } from "../../support/process.ts";
import { startServer, TestServer } from "../../support/server.ts";
import { Person } from "../iam/people.ts";
import { Tap } from "./tap.ts";

export const BUCKET = "edge";
export const HOUR = { CacheControl: "max-age=3600" };
export const at = (Key: string) => ({ Bucket: BUCKET, Key });
export const path = (key: string) => `/${BUCKET}/${key}`;

/** A real `bunker edge` with two drives, and with another key than its upstream's. */
export async function startEdge(upstreamUrl: string, env: Env = {}, args: string[] = []) {
  const root = await temporaryFolder();
  const drives = [join(root, "cache1"), join(root, "cache2")];
  const edge = new TestServer(
    { port: freePort(), root, ownsRoot: true, drives, driveArgs: [upstreamUrl], command: "edge" },
    {
      args,
      env: {
        MINIO_ROOT_USER: "edge-key",
        MINIO_ROOT_PASSWORD: "edge-secret",
        MINIO_CACHE_DRIVES: join(root, "cache{1...2}"),
        BUNKER_UPSTREAM_ACCESS_KEY: "test-root",
        BUNKER_UPSTREAM_SECRET_KEY: "test-root-password",
        ...env,
      },
    },
  );
  await edge.start();
  return edge;
}

class Pair {
  upstream: TestServer;
  edge: TestServer;
  tap: Tap;
  /** Clients of the upstream, and of the edge. */
  far: Person;
  near: Person;

  /** With `how`, such as `200 HIT fresh`. */
  async get(key: string, headers = {}, method = "GET") {
    const reply = await this.near.raw.send(method, path(key), { headers });
    const how = [reply.status, reply.headers["x-cache"], reply.headers["x-bunker-cache"]].filter(Boolean).join(" ");
    return { ...reply, how };
  }

  async how(key: string, headers = {}, method = "GET") {
    return (await this.get(key, headers, method)).how;
  }

  async metric(name: string) {
    const { samples } = await scrape(this.edge, "node");
    return samples.filter((sample) => sample.name === name).reduce((sum, { value }) => sum + value, 0);
  }
}

/** One upstream and one edge for the file. The edge must log no error and no secret. */
export function useEdge({ env = {}, isTapped = true } = {}) {
  const pair = new Pair();
  beforeAll(async () => {
    pair.upstream = await startServer({ drives: 1 });
    pair.tap = new Tap(pair.upstream.port);
    pair.edge = await startEdge(isTapped ? await pair.tap.listen() : pair.upstream.endpoint, env);
    pair.far = new Person(pair.upstream);
    pair.near = new Person(pair.edge);
    await pair.near.s3.createBucket({ Bucket: BUCKET });
  });
  afterAll(async () => {
    pair.tap.close();
    await Promise.all([pair.edge.dispose(), pair.upstream.dispose()]);
    expect(pair.edge.output()).not.toMatch(/ ERROR |edge-secret|test-root-password/);
  });
  return pair;
}
