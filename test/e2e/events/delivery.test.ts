import { expect, test } from "bun:test";
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { scrape, tokenOf } from "../../admin/scrape.ts";
import { selfSigned } from "../../http/self-signed.ts";
import { Bucket } from "../../support/contents.ts";
import { freePort } from "../../support/ports.ts";
import type { ServerOptions } from "../../support/server.ts";
import { until } from "../../support/until.ts";
import { type Operated, operate, startWebhook } from "../admin/support.ts";
import { numbered, rule, setRules, untilDelivered, webhookEnv } from "./support.ts";

type Hook = ReturnType<typeof startWebhook>;

async function operateWith(hook: Hook, settings = {}, options: ServerOptions = { drives: 1 }) {
  const operated = await operate({ ...options, env: webhookEnv("main", hook.url, settings) });
  await setRules(operated.s3, Bucket, rule("main:webhook"));
  return operated;
}

async function putAll({ s3 }: Operated, keys: string[]) {
  for (const Key of keys) await s3.putObject({ Bucket, Key, Body: "body" });
}

const keysOf = (hook: Hook) => hook.entries.map(({ Key }) => Key.slice(Bucket.length + 1));
const queueFiles = ({ server }: Operated) =>
  server.drives.map((drive) => join(drive, ".bunker.sys/events.db")).filter(existsSync);

test("every acknowledged write's event survives kill -9 in the middle of a load", async () => {
  await using hook = startWebhook();
  hook.answer = async () => 503;
  await using operated = await operateWith(hook);
  const { server, s3 } = operated;
  const acknowledged: string[] = [];
  const write = async (prefix: string) => {
    for (const Key of numbered(1000, prefix)) {
      await s3.putObject({ Bucket, Key, Body: "body" });
      if (acknowledged.push(Key) === 150) server.process.signal("SIGKILL");
    }
  };
  await Promise.allSettled(numbered(8, "writer").map((name) => write(`${name}/`)));
  await server.process.exited;

  hook.answer = async () => 200;
  await server.start();
  await untilDelivered(server);
  expect(acknowledged.length).toBeGreaterThanOrEqual(150);
  expect(keysOf(hook)).toEqual(expect.arrayContaining(acknowledged));
  expect(queueFiles(operated).map((path) => statSync(path).mode & 0o777)).toEqual([0o600]);

  const delivered = hook.entries.length;
  await server.restart();
  await putAll(operated, ["last"]);
  await untilDelivered(server);
  expect(keysOf(hook).slice(delivered)).toEqual(["last"]);
});

test("a stop in the middle of an expiry loses none of its events", async () => {
  await using hook = startWebhook();
  await using operated = await operate({
    drives: 1,
    env: { ...webhookEnv("main", hook.url), BUNKER_LIFECYCLE_DAY: "1s" },
  });
  const { server, s3 } = operated;
  const keys = numbered(300);
  await Promise.all(keys.map((key) => putAll(operated, [key])));
  await setRules(s3, Bucket, rule("main:webhook"));
  // With the threads started, the next try of a delivery comes while the expiry is under way.
  await putAll(operated, [keys[0]]);
  await untilDelivered(server);
  hook.entries.length = 0;
  hook.answer = async () => {
    hook.answer = async () => 503;
    server.process.signal("SIGTERM");
    return 503;
  };
  const Rules = [{ Status: "Enabled", Filter: {}, Expiration: { Days: 1 } }];
  await s3.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules } });
  await server.process.exited;

  hook.answer = async () => 200;
  await server.start();
  await until(() => expect(new Set(keysOf(hook)).size).toBe(keys.length));
});

test("a target that hangs holds up neither writes nor other targets, and a full queue is loud", async () => {
  await using hook = startWebhook();
  await using healthy = startWebhook();
  const { promise: answer, resolve: answerWith } = Promise.withResolvers<number>();
  hook.answer = () => answer;
  await using operated = await operateWith(hook, { QUEUE_LIMIT: "5" });
  const { server, s3, set } = operated;
  await set(`notify_webhook:healthy endpoint=${healthy.url}`);
  await setRules(s3, Bucket, rule("main:webhook"), rule("healthy:webhook"));

  await putAll(operated, numbered(8));
  await until(() => expect(keysOf(healthy)).toEqual(numbered(8)));
  await server.process.waitFor(/ERROR An event queue is full.* target="main:webhook" limit=5 count=1/);
  const metrics = await scrape(server, "cluster");
  const ofMain = (name: string) => metrics.value(name, { target_id: "main", target_name: "webhook" });
  expect(metrics.value("minio_notify_events_skipped_total")).toBe(3);
  expect(
    ["queue_length", "total_events", "failed_events"].map((name) => ofMain(`minio_notify_target_${name}`)),
  ).toEqual([5, 8, 3]);
  expect(ofMain("bunker_notify_target_dropped_events_total")).toBe(3);
  const v3 = await fetch(`${server.endpoint}/minio/metrics/v3/notification`, {
    headers: { Authorization: `Bearer ${tokenOf(server)}` },
  });
  expect(await v3.text()).toMatch(/^minio_notification_events_skipped_total\{.*\} 3$/m);

  answerWith(200);
  await untilDelivered(server);
  await putAll(operated, ["later"]);
  await untilDelivered(server);
  expect(keysOf(hook)).toEqual([...numbered(5), "later"]);
  await server.stop();
  expect(server.output()).toMatch(/ERROR An event queue is full.* count=2/);
});

test("events keep their order through failures, and only one that is refused for good is dropped", async () => {
  await using hook = startWebhook();
  const statuses = [500, 200, 200, 302, 200, 400, 200, 422, 401];
  hook.answer = async () => statuses.shift() ?? 200;
  hook.url += "path-secret?token=query-secret";
  await using operated = await operateWith(hook, { AUTH_TOKEN: "header-secret" });
  const { server, set, reset, s3 } = operated;

  await putAll(operated, numbered(8));
  await untilDelivered(server);
  expect(keysOf(hook)).toEqual(numbered(8).toSpliced(4, 1));
  expect(server.output()).toMatch(
    /WARN An event target is failing.*answered 500.*INFO An event target takes events again/s,
  );
  expect(server.output()).toMatch(/ERROR An event target refused events for good.*answered 422/);

  // Waiting events follow their target to another address, and outlast its removal.
  await using moved = startWebhook();
  {
    await using gone = startWebhook();
    await set(`notify_webhook:stored endpoint=${gone.url}path-secret`);
  }
  await setRules(s3, Bucket, rule("stored:webhook"));
  await putAll(operated, ["waiting"]);
  await server.process.waitFor(/target is failing.*stored:webhook/);
  await reset("notify_webhook:stored");
  await putAll(operated, ["unrouted"]);
  await server.process.waitFor(/ERROR A bucket's rule names an event target that is not set up/);
  await setRules(s3, Bucket, rule("stored:webhook"), rule("main:webhook"));
  await set(`notify_webhook:stored endpoint=${moved.url}`);
  await until(() => expect(keysOf(moved)).toEqual(["waiting", "unrouted"]));
  expect(server.output()).not.toContain("-secret");
});

test("the queue moves on when its drive is lost or its file is damaged, and says what was lost", async () => {
  await using hook = startWebhook();
  hook.answer = async () => 503;
  await using operated = await operateWith(hook, {}, { drives: 4 });
  const { server } = operated;
  await putAll(operated, ["lost"]);
  await rm(join(queueFiles(operated)[0], "../.."), { recursive: true, maxRetries: 5 });
  await putAll(operated, numbered(3));
  expect(server.output()).toMatch(
    /ERROR (An event queue's file cannot be used|Queued events are on a drive that is offline)/,
  );

  await server.stop("SIGKILL");
  hook.answer = async () => 200;
  await server.start();
  await until(() => expect([...new Set(keysOf(hook))]).toEqual(numbered(3)));

  await server.stop();
  const damaged = queueFiles(operated);
  for (const path of damaged) await Bun.write(path, "not a database".repeat(1000));
  await server.start();
  await putAll(operated, ["after"]);
  await until(() => expect(keysOf(hook).at(-1)).toBe("after"));
  expect(server.output()).toContain("It is damaged, and was set aside");
  expect(readFileSync(`${damaged[0]}.damaged`, "utf8")).toStartWith("not a database");
});

test("with no target nothing is started; queue_dir is used, and a drive when that cannot be", async () => {
  await using hook = startWebhook();
  await using operated = await operate({ drives: 1 });
  const { server, s3, set, admin } = operated;
  const threads = () =>
    readdirSync(`/proc/${server.pid}/task`).map((id) =>
      readFileSync(`/proc/${server.pid}/task/${id}/comm`, "utf8").trim(),
    );
  await putAll(operated, ["unheard"]);
  expect(threads().filter((name) => /courier|event-queue/.test(name))).toEqual([]);

  const folder = join(server.root, "queue/events");
  expect(await set(`notify_webhook endpoint=${hook.url} queue_dir=${folder}`)).toBe(true);
  expect((await admin.json("GET", "/info")).sqsARN).toEqual(["arn:minio:sqs::_:webhook"]);
  await setRules(s3, Bucket, rule("_:webhook"));
  await putAll(operated, ["in the folder"]);
  expect([existsSync(join(folder, "events.db")), queueFiles(operated)]).toEqual([true, []]);
  expect(threads()).toEqual(expect.arrayContaining(["courier", "event-queue"]));

  await set(`notify_webhook queue_dir=${join(folder, "events.db/below-a-file")}`);
  await putAll(operated, ["on the drive"]);
  expect(queueFiles(operated)).toHaveLength(1);
  await until(() => expect([...new Set(keysOf(hook))]).toEqual(["in the folder", "on the drive"]));
  await server.process.waitFor(/ERROR An event queue's file cannot be used.*below-a-file/);
  await expect(set(`notify_webhook endpoint=http://127.0.0.1:${freePort()}`)).rejects.toThrow(
    /cannot be used: .*ECONNREFUSED/,
  );
});

test("a webhook over TLS is verified, and shown the client's certificate", async () => {
  const [own, client] = [selfSigned("webhook"), selfSigned("client")];
  const keys = [];
  await using hook = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    tls: { ...own, ca: client.cert, requestCert: true, rejectUnauthorized: true },
    fetch: async (request) => new Response(String(keys.push((await request.json()).Key))),
  });
  await using operated = await operate({ drives: 1, args: ["--certs-dir", "certs"] });
  const { server, s3, set } = operated;
  const [cert, key] = ["client.crt", "client.key"].map((name) => join(server.root, name));
  await expect(set(`notify_webhook endpoint=${hook.url} client_cert=${cert}`)).rejects.toThrow("given together");
  await Promise.all([Bun.write(cert, client.cert), Bun.write(key, client.key)]);
  await set(`notify_webhook endpoint=${hook.url} client_cert=${cert} client_key=${key}`);
  await setRules(s3, Bucket, rule("_:webhook"));
  await putAll(operated, ["key"]);
  await server.process.waitFor(/target is failing.*CERT/);

  await Bun.write(join(server.root, "certs/CAs/webhook.crt"), own.cert);
  await until(() => expect(keys).toEqual([`${Bucket}/key`]));
});
