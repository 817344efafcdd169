/** What the tests of all targets share: a Bunker, a certificate, real servers on loopback, and outages. */
import { afterAll, beforeAll, expect } from "bun:test";
import { once } from "node:events";
import { chmod, mkdir, rm } from "node:fs/promises";
import { connect, createServer, type Socket } from "node:net";
import { join } from "node:path";
import { createServer as createTlsServer } from "node:tls";
import { systemClock } from "../../../src/common/clock.ts";
import { resolve } from "../../../src/services/config/resolve.ts";
import { parseAssignments } from "../../../src/services/config/text.ts";
import { Courier } from "../../../src/services/events/courier.ts";
import { recordOf } from "../../../src/services/events/record.ts";
import { TARGET_SUBSYSTEMS } from "../../../src/services/events/subsystems.ts";
import { scrape } from "../../admin/scrape.ts";
import { type Operated, operate } from "../../e2e/admin/support.ts";
import { numbered, rule, setRules, untilDelivered } from "../../e2e/events/support.ts";
import { selfSigned } from "../../http/self-signed.ts";
import { freePort } from "../../support/ports.ts";
import { type Env, TestProcess, temporaryFolder } from "../../support/process.ts";
import { until } from "../../support/until.ts";

export const ARTIFACTS = join(import.meta.dir, "../../../node_modules/.cache/event-servers");
/** These servers run for seconds, so starting quickly is all that counts. */
export const JAVA = [
  "java",
  "-XX:TieredStopAtLevel=1",
  "-XX:+UseSerialGC",
  "-Xmx384m",
  "-XX:+UnlockDiagnosticVMOptions",
  "-XX:-BytecodeVerificationRemote",
  "-Djava.net.preferIPv4Stack=true",
];
/** With what URLs, DSNs and connection strings give a meaning to. */
export const PASSWORD = "p@ss/w:rd%1";
export const WRONG_PASSWORD = "not-the-password";
/** With what JSON, SQL and forms give a meaning to. */
export const ODD_KEY = `a b/é+"';--\\😀%2F.txt`;

/** Some servers refuse to run as root. */
export function unprivileged(command: string[]) {
  const asNobody = ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups", "--pdeathsig=KILL"];
  return process.getuid() === 0 ? [...asNobody, ...command] : command;
}

/** A port that leads to another, until it is cut. So each server is started only once. With `identity` it ends TLS. */
export async function startRelay(port: number, to: number, identity?: { cert: string; key: string }) {
  const sockets = new Set<Socket>();
  const server = (identity ? createTlsServer : createServer)({ noDelay: true, ...identity }, (near) => {
    const far = connect({ port: to, host: "127.0.0.1", noDelay: true });
    for (const [one, other] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(one);
      one.on("error", () => other.destroy()).on("close", () => sockets.delete(one));
      one.pipe(other);
    }
  });
  const mend = () => once(server.listen(port, "127.0.0.1"), "listening");
  await mend();
  const cut = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  return { mend, cut, [Symbol.dispose]: cut };
}

class Rig {
  /** `relayed` leads to `plain`. */
  readonly ports = Object.fromEntries(
    ["plain", "relayed", "tls", "second", "third", "fourth"].map((name, at) => [name, at]),
  );
  readonly identity = selfSigned("localhost");
  readonly children: TestProcess[] = [];
  readonly stopSignals = new Map<TestProcess, NodeJS.Signals>();
  folder: string;
  bunker: Operated;
  relay: Awaited<ReturnType<typeof startRelay>>;
  #buckets = 0;

  constructor() {
    const first = freePort(Object.keys(this.ports).length);
    for (const name in this.ports) this.ports[name] += first;
  }

  path(name: string) {
    return join(this.folder, name);
  }

  async write(name: string, ...lines: string[]) {
    await Bun.write(this.path(name), `${lines.join("\n")}\n`);
    return this.path(name);
  }

  /** A certificate that no server has. */
  writeStranger() {
    return this.write("stranger.pem", selfSigned("stranger").cert);
  }

  /** Why a target cannot be set up by a Bunker that trusts only the system's authorities. */
  async refusalWithoutTrust(type: string, settings: string) {
    await rm(this.path("certs/CAs/test.crt"));
    return this.refusal(type, settings).finally(() => this.write("certs/CAs/test.crt", this.identity.cert));
  }

  spawn(command: string[], env?: Env) {
    const child = new TestProcess(command, { cwd: this.folder, env: { HOME: this.folder, ...env } });
    this.children.unshift(child);
    return child;
  }

  async run(command: string[]) {
    const child = this.spawn(command);
    expect(await child.exited, child.output).toBe(0);
    return child.stdout;
  }

  /** Sets a target up as `mc admin config set` does, and gives it a bucket of its own. */
  async route(type: string, settings: string) {
    const { s3, set, server } = this.bunker;
    const Bucket = `events-${++this.#buckets}`;
    await set(`${TARGET_SUBSYSTEMS[type].name}:${Bucket} ${settings}`);
    await s3.createBucket({ Bucket });
    await setRules(s3, Bucket, rule(`${Bucket}:${type}`));
    return {
      Bucket,
      put: (Key: string) => s3.putObject({ Bucket, Key, Body: "body" }),
      remove: (Key: string) => s3.deleteObject({ Bucket, Key }),
      delivered: () => untilDelivered(server),
      failing: () => server.process.waitFor(new RegExp(`target is failing.*"${Bucket}:`)),
    };
  }

  /** Why a target cannot be set up. */
  async refusal(type: string, settings: string) {
    const message = await this.bunker.set(`${TARGET_SUBSYSTEMS[type].name}:probe-${++this.#buckets} ${settings}`).then(
      () => "accepted",
      (error) => error.message,
    );
    expect(message).not.toContain(WRONG_PASSWORD);
    return message;
  }

  /** Hands the adapter events of the key `bucket/key` in an order that several nodes could give them. */
  async deliverInOrder(type: string, settings: string, events: [name: string, stampDigit: string][]) {
    const subsystem = TARGET_SUBSYSTEMS[type];
    const [{ texts }] = parseAssignments([subsystem], `${subsystem.name} enable=on ${settings}`);
    const values = resolve(subsystem, new Map([["_", texts]]), {}).get("_");
    const records = events.map(([name, digit]) => {
      const occurrence = { bucket: "bucket", object: { stamp: `0${digit.repeat(23)}` }, cause: {} };
      return JSON.stringify(recordOf(occurrence, { time: 0 }, { name: `s3:${name}`, key: "key" }));
    });
    const courier = new Courier(systemClock, () => []);
    for (const record of records) {
      const receipt = await courier.deliver({ type, id: "_", values }, [record], new AbortController().signal);
      expect(receipt).toEqual({ done: 1, refusals: [] });
    }
    courier.hangUp(`_:${type}`);
  }

  /** `held` gives the sequencer that the target has for `bucket/key`. */
  async expectLateEventsIgnored(type: string, settings: string, held: () => Promise<string | undefined>) {
    const [put, removal] = ["ObjectCreated:Put", "ObjectRemoved:Delete"];
    await this.deliverInOrder(type, settings, [
      [put, "2"],
      [put, "a"],
      [put, "9"],
      [removal, "3"],
    ]);
    expect(await held()).toBe(`0${"A".repeat(23)}`);
    await this.deliverInOrder(type, settings, [[removal, "b"]]);
    expect(await held()).toBeUndefined();
  }

  /** The target goes away while connected, and Bunker is killed before it is back. `paths` gives what has arrived. */
  async expectOutagesSurvived(route: Awaited<ReturnType<Rig["route"]>>, paths: () => Promise<string[]> | string[]) {
    const { server } = this.bunker;
    const keys = numbered(30, "outage-");
    const outage = async (some: string[], meanwhile: () => Promise<unknown>) => {
      this.relay.cut();
      for (const key of some) await route.put(key);
      await meanwhile();
      await this.relay.mend();
      await route.delivered();
    };
    await route.put("connected");
    await route.delivered();
    await outage(keys.slice(0, 10), async () => {
      await route.failing();
      expect(
        (await scrape(server, "node")).value("minio_notify_target_queue_length", { target_id: route.Bucket }),
      ).toBe(10);
    });
    await outage(keys.slice(10), async () => {
      this.expectQuietLog();
      await server.stop("SIGKILL");
      await server.start();
    });
    await until(async () => {
      const arrived = new Set((await paths()).filter((path) => path.startsWith(`${route.Bucket}/outage-`)));
      expect([...arrived]).toEqual(keys.map((key) => `${route.Bucket}/${key}`));
    });
  }

  expectQuietLog() {
    const output = this.bunker.server.output();
    for (const unwanted of [PASSWORD, encodeURIComponent(PASSWORD), "crashed"]) expect(output).not.toContain(unwanted);
  }
}

/** One Bunker for the file, which trusts `cert.pem`, and whatever `start` starts. */
export function useRig(start: (rig: Rig) => Promise<unknown>) {
  const rig = new Rig();
  beforeAll(async () => {
    rig.folder = await temporaryFolder();
    await chmod(rig.folder, 0o777);
    await mkdir(rig.path("certs/CAs"), { recursive: true });
    for (const name of ["cert.pem", "certs/CAs/test.crt"]) await rig.write(name, rig.identity.cert);
    await rig.write("key.pem", rig.identity.key);
    rig.relay = await startRelay(rig.ports.relayed, rig.ports.plain);
    rig.bunker = await operate({ drives: 1, args: ["--certs-dir", rig.path("certs")] });
    await start(rig);
  });
  afterAll(async () => {
    rig.relay?.cut();
    await rig.bunker?.server.dispose();
    for (const child of rig.children) await child.stop(rig.stopSignals.get(child) ?? "SIGKILL");
    await rm(rig.folder, { recursive: true, force: true, maxRetries: 5 });
    rig.expectQuietLog();
  });
  return rig;
}

export function envelope(Bucket: string, name: string, key = ODD_KEY) {
  const eventName = `s3:${name}`;
  return { EventName: eventName, Key: `${Bucket}/${key}`, Records: [{ eventName, s3: { bucket: { name: Bucket } } }] };
}

/** The bucket and key of a record. */
export function pathOf({ s3 }) {
  return `${s3.bucket.name}/${decodeURIComponent(s3.object.key.replaceAll("+", " "))}`;
}
