import { describe, expect, test } from "bun:test";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { mkdir, rename, rm } from "node:fs/promises";
import { Agent } from "node:https";
import { join } from "node:path";
import { CreateBucketCommand, GetObjectCommand, PutObjectCommand } from "@aws-sdk/client-s3";
import { selfSigned } from "../../http/self-signed.ts";
import { signV4 } from "../../iam/sign.ts";
import { freePort } from "../../support/ports.ts";
import { spawnBunker, temporaryFolder } from "../../support/process.ts";
import { startServer } from "../../support/server.ts";
import { until } from "../../support/until.ts";
import { MIB, md5, noise, refusal } from "../s3/harness.ts";
import { at, BUCKET, HOUR, path, startEdge, useEdge } from "./support.ts";

const t = useEdge({ isTapped: false });
const put = (key, Body = key, input = HOUR) => t.near.s3.putObject({ ...at(key), Body, ...input });
const health = async (check) => (await fetch(`${t.edge.endpoint}/minio/health/${check}`)).status;
const drivesOnline = (count) => until(async () => expect(await t.metric("bunker_cache_drive_online")).toBe(count));

function filesIn(...folders: string[]) {
  return folders
    .flatMap((folder) => readdirSync(folder, { recursive: true, withFileTypes: true }))
    .filter((entry) => entry.isFile() && /^[0-9a-f]{24}$/.test(entry.name))
    .map(({ parentPath, name }) => join(parentPath, name));
}
const fileOfSize = (size) => filesIn(...t.edge.drives).find((file) => statSync(file).size === size);

describe("drives", () => {
  test.each([1001, 2 * MIB + 1])("damage in %d cached bytes is a miss, and is repaired", async (size) => {
    const [key, body] = [`damaged-${size}`, noise(size)];
    await put(key, body);
    const file = fileOfSize(size);
    const bytes = readFileSync(file);
    bytes[size >> 1] ^= 1;
    writeFileSync(file, bytes);
    expect(md5((await t.get(key)).bytes)).toBe(md5(body));
    expect(md5(readFileSync(file))).toBe(md5(body));
    await rm(file);
    const refetched = await t.get(key);
    expect([refetched.how, md5(refetched.bytes)]).toEqual(["200 MISS fetched", md5(body)]);
    expect(await t.how(key)).toBe("200 HIT fresh");
  });

  test("a drive that is lost costs only its share, and does not bring old bytes back", async () => {
    const keys = Array.from({ length: 40 }, (_, index) => `spread/${index}`);
    const readAll = () => Promise.all(keys.map((key) => t.get(key)));
    const [lost] = t.edge.drives;
    const before = filesIn(lost).length;
    await Promise.all(keys.map((key) => put(key, "old")));
    const share = filesIn(lost).length - before;
    expect([share > 0, share < keys.length]).toEqual([true, true]);

    await rename(lost, `${lost}.away`);
    await drivesOnline(1);
    const replies = await readAll();
    expect(replies.map(({ text }) => text)).toEqual(keys.map(() => "old"));
    expect(replies.filter(({ how }) => how === "200 MISS fetched")).toHaveLength(share);

    await Promise.all(keys.map((key) => put(key, "new")));
    await rename(`${lost}.away`, lost);
    await drivesOnline(2);
    expect((await readAll()).map(({ text }) => text)).toEqual(keys.map(() => "new"));
  });

  test("with no drive at all, requests go through, and an empty folder is taken up", async () => {
    for (const drive of t.edge.drives) await rename(drive, `${drive}.gone`);
    await drivesOnline(0);
    await put("driveless");
    expect(await t.get("driveless")).toMatchObject({ how: "200 MISS bypassed", text: "driveless" });
    for (const drive of t.edge.drives) await mkdir(drive);
    await drivesOnline(2);
    expect([await t.how("driveless"), await t.how("driveless")]).toEqual(["200 MISS fetched", "200 HIT fresh"]);
  });

  test("a drive that hangs costs a miss", async () => {
    await put("hanging", noise(1002));
    // Opening a pipe blocks until somebody opens its other end.
    const file = fileOfSize(1002);
    await rm(file);
    await Bun.spawn(["mkfifo", file]).exited;
    expect(md5((await t.get("hanging")).bytes)).toBe(md5(noise(1002)));
    expect(await t.metric("bunker_cache_drive_online")).toBe(1);
    await put("hanging", "new");
    writeFileSync(file, "");
    await drivesOnline(2);
    expect((await t.get("hanging")).text).toBe("new");
  });
});

describe("without the upstream", () => {
  const large = noise(2 * MIB, "large");
  const listed = ["list/a", "list/b/1", "list/b/2", "list/c", "list/d/1", "list/é"];

  test("when it has stopped, cached objects are served and marked", async () => {
    for (const key of listed) await put(key, key, {});
    await put("large", large, {});
    await put("strict", "text", { CacheControl: "must-revalidate" });
    await put("deleted");
    await t.near.s3.deleteObject(at("deleted"));
    for (const key of ["list/partial", "uncached"]) await t.far.s3.putObject({ ...at(key), Body: large });
    await t.get("list/partial", { range: "bytes=0-9" });
    expect(await health("cluster")).toBe(200);

    await t.upstream.stop("SIGKILL");
    expect(await t.get("list/a")).toMatchObject({ how: "200 HIT offline", text: "list/a" });
    expect(md5((await t.get("large")).bytes)).toBe(md5(large));
    expect(await t.how("large", {}, "HEAD")).toBe("200 HIT offline");
    expect(await t.how("list/partial", { range: "bytes=50-99" })).toBe("206 HIT offline");
    for (const key of ["list/partial", "uncached", "strict", "deleted"]) {
      expect(await t.get(key)).toMatchObject({
        status: 503,
        text: expect.stringContaining("upstream store cannot be reached"),
      });
    }
    expect(await t.near.tries("GET", path("large"), { anonymous: true })).toBe("403 AccessDenied");
    expect(await t.near.tries("GET", `/${BUCKET}`, { anonymous: true })).toBe("403 AccessDenied");
    expect(await Promise.all(["live", "ready", "cluster/read", "cluster"].map(health))).toEqual([200, 200, 200, 503]);
  });

  test("listings show what is cached whole, page by page", async () => {
    const { s3, raw } = t.near;
    const pages = [];
    let ContinuationToken: string | undefined;
    do {
      const page = await s3.listObjectsV2({
        Bucket: BUCKET,
        Prefix: "list/",
        Delimiter: "/",
        MaxKeys: 2,
        ContinuationToken,
      });
      pages.push([
        ...(page.Contents ?? []).map(({ Key }) => Key),
        ...(page.CommonPrefixes ?? []).map(({ Prefix }) => Prefix),
      ]);
      ContinuationToken = page.NextContinuationToken;
    } while (ContinuationToken);
    expect(pages).toEqual([["list/a", "list/b/"], ["list/c", "list/d/"], ["list/é"]]);
    const { Contents } = await s3.listObjects({ Bucket: BUCKET, Prefix: "list/", Marker: "list/a" });
    expect(Contents.map(({ Key, ETag }) => [Key, ETag])).toEqual(listed.slice(1).map((key) => [key, `"${md5(key)}"`]));
    expect((await s3.listBuckets({})).Buckets.map(({ Name }) => Name)).toEqual([BUCKET]);
    for (const target of [`/${BUCKET}`, `/${BUCKET}?location`, "/"]) {
      expect((await raw.send("GET", target)).headers["x-bunker-cache"]).toBe("offline");
    }
    for (const target of [
      "/unheard-of",
      `/${BUCKET}?list-type=2&continuation-token=YQ`,
      `/${BUCKET}?versions`,
      `/${BUCKET}?list-type=2&metadata=true`,
    ]) {
      expect(await t.near.tries("GET", target)).toBe("503 ServiceUnavailable");
    }
  });

  test("writes fail, say so, and leave the copy", async () => {
    await expect(put("list/a", "new")).rejects.toThrow("cannot be reached (ECONNREFUSED). Nothing was written.");
    expect(await refusal(put("list/a", large))).toBe("503 ServiceUnavailable");
    expect(await refusal(t.near.s3.deleteObject(at("list/a")))).toBe("503 ServiceUnavailable");
    expect((await t.get("list/a")).text).toBe("list/a");
  });

  test("a proxy's 502 is an outage, but a listing that is only slowed down is not cut short", async () => {
    let reply = () => new Response("Bad gateway", { status: 502 });
    await using _proxy = Bun.serve({ hostname: "127.0.0.1", port: t.upstream.port, fetch: () => reply() });
    await until(async () => expect(await health("cluster")).toBe(200));
    expect([await t.how("list/a"), await t.how("uncached"), await t.how("")]).toEqual([
      "200 HIT offline",
      "503",
      "200 HIT offline",
    ]);
    reply = () => new Response("<Error><Code>SlowDown</Code></Error>", { status: 503 });
    expect((await t.get("")).code).toBe("SlowDown");
  });

  test("a batch delete whose 200 comes before it takes effect leaves nothing old", async () => {
    const { promise: allowed, resolve: allow } = Promise.withResolvers<void>();
    let isDeleted = false;
    async function* deleting() {
      yield " ";
      await allowed;
      isDeleted = true;
      yield "<DeleteResult/>";
    }
    const headers = { etag: '"old"', "cache-control": "max-age=3600" };
    const answer = ({ method }: Request) =>
      method === "POST" ? new Response(deleting()) : new Response("old", { status: isDeleted ? 404 : 200, headers });
    await using _store = Bun.serve({ hostname: "127.0.0.1", port: t.upstream.port, fetch: answer });
    await until(async () => expect(await t.how("early")).toBe("200 HIT fresh"));
    const body = "<Delete><Object><Key>early</Key></Object></Delete>";
    const target = `/${BUCKET}?delete`;
    const signed = signV4(t.edge, { method: "POST", target, headers: { host: `127.0.0.1:${t.edge.port}` } });
    const reply = await fetch(t.edge.endpoint + target, { method: "POST", headers: signed.headers, body });
    expect(await t.how("early")).toBe("200 MISS fetched");
    allow();
    await reply.text();
    expect(await t.how("early")).toBe("404");
  });

  test("the cache outlives kill -9, and the edge notices the upstream's return", async () => {
    await t.edge.stop("SIGKILL");
    await t.edge.start({ env: { BUNKER_UPSTREAM_TIMEOUT: "500ms" } });
    const { how, bytes } = await t.get("large");
    expect([how, md5(bytes)]).toEqual(["200 HIT offline", md5(large)]);
    await t.upstream.start();
    await until(async () => expect(await t.how("large")).toBe("200 HIT revalidated"));
  });

  test("an upstream that hangs is down too", async () => {
    t.upstream.freeze();
    expect(await t.how("list/c")).toBe("200 HIT offline");
    expect(await t.how("uncached")).toBe("503");
    t.upstream.resume();
  });

  test("a damaged index is thrown away, and the quota and the expiry hold", async () => {
    await t.edge.stop("SIGKILL");
    for (const name of ["index.db", "index.db-wal"])
      writeFileSync(join(t.edge.drives[0], ".bunker.cache", name), noise(9000));
    await t.edge.start({ env: { BUNKER_CACHE_QUOTA: "3MiB", BUNKER_UPSTREAM_TIMEOUT: undefined } });
    expect(await t.metric("bunker_cache_drive_online")).toBe(2);
    for (const key of "abc") await put(key, large);
    await t.far.s3.putObject({ ...at("too-large"), Body: noise(4 * MIB) });
    const { how, bytes } = await t.get("too-large");
    expect([how, md5(bytes), await t.how("c")]).toEqual(["200 MISS bypassed", md5(noise(4 * MIB)), "200 HIT fresh"]);
    const onDisk = (drive) => filesIn(drive).reduce((sum, file) => sum + statSync(file).size, 0);
    await until(() => expect(Math.max(...t.edge.drives.map(onDisk))).toBeLessThanOrEqual(3 * MIB));

    await t.edge.restart({ env: { BUNKER_CACHE_EXPIRY: "0.000001" } });
    await until(() => expect(filesIn(...t.edge.drives)).toEqual([]));
  });

  test("what was cached for one key of the upstream is not served under another", async () => {
    await t.edge.restart({ env: { BUNKER_CACHE_EXPIRY: undefined } });
    await put("large", large);
    expect(filesIn(...t.edge.drives)).toHaveLength(1);
    await t.edge.restart({ env: { BUNKER_UPSTREAM_ACCESS_KEY: "stranger" } });
    await t.edge.process.waitFor(/refuses the edge's key/);
    await until(() => expect(filesIn(...t.edge.drives)).toEqual([]));
    expect((await t.get("large")).text).toContain("refused the edge's own key, region or clock (InvalidAccessKeyId)");
  });
});

test("an edge that is its own upstream says so, and treats it as down", async () => {
  const address = `127.0.0.1:${freePort()}`;
  const env = { MINIO_ROOT_USER: "edge-key", MINIO_ROOT_PASSWORD: "edge-secret", MINIO_CACHE_DRIVES: "own-upstream" };
  await using edge = spawnBunker(["edge", "--address", address, `http://${address}`], { cwd: t.edge.root, env });
  await edge.waitFor(/leads back to this edge/);
  await until(async () => expect((await fetch(`http://${address}/minio/health/cluster`)).status).toBe(503));
});

test("over TLS on both sides, SSE-C objects go through and are never cached", async () => {
  const certsDir = await temporaryFolder();
  await using _folder = { [Symbol.asyncDispose]: () => rm(certsDir, { recursive: true }) };
  const { cert, key } = selfSigned("edge");
  await Bun.write(join(certsDir, "public.crt"), cert);
  await Bun.write(join(certsDir, "private.key"), key);
  const args = ["--certs-dir", certsDir];
  await using upstream = await startServer({ drives: 1, args });
  await using edge = await startEdge(upstream.endpoint, {}, args);
  const s3 = edge.s3({ requestHandler: { httpsAgent: new Agent({ ca: cert }) } });
  const object = { ...at("sealed"), SSECustomerAlgorithm: "AES256", SSECustomerKey: noise(32).toString("base64") };
  const Body = noise(300_000);

  await s3.send(new CreateBucketCommand({ Bucket: BUCKET }));
  await s3.send(new PutObjectCommand({ ...object, ...HOUR, Body }));
  expect(md5(await (await s3.send(new GetObjectCommand(object))).Body.transformToByteArray())).toBe(md5(Body));
  expect(await refusal(s3.send(new GetObjectCommand(at("sealed"))))).toStartWith("400");
  expect(filesIn(...edge.drives)).toEqual([]);
  await s3.send(new PutObjectCommand({ ...at("open"), Body }));
  expect(filesIn(...edge.drives)).toHaveLength(1);
});
