import { afterAll, expect, test } from "bun:test";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect, type NatsConnection, nkeys } from "@nats-io/transport-node";
import { until } from "../../support/until.ts";
import { envelope, ODD_KEY, PASSWORD, startRelay, useRig, WRONG_PASSWORD } from "./support.ts";

const nkey = nkeys.createUser();
const received = [];
let nats: NatsConnection;
afterAll(() => nats?.close());
const rig = useRig(async ({ ports }) => {
  const users = `{user: me, password: "${PASSWORD}"}, {nkey: ${nkey.getPublicKey()}},
    {user: mute, password: mute-password, permissions: {publish: {deny: ">"}}}`;
  const plain = await rig.write(
    "plain.conf",
    `listen: 127.0.0.1:${ports.plain}`,
    "jetstream {store_dir: store}",
    `authorization {users: [${users}]}`,
  );
  const tls = "tls {cert_file: cert.pem, key_file: key.pem, ca_file: cert.pem, verify: true}";
  const secure = await rig.write("tls.conf", `listen: 127.0.0.1:${ports.tls}`, tls, "authorization {token: the-token}");
  for (const file of [plain, secure]) await rig.spawn(["/usr/sbin/nats-server", "-c", file]).waitFor(/Server is ready/);
  nats = await connect({ servers: `127.0.0.1:${ports.plain}`, user: "me", pass: PASSWORD });
  nats.subscribe("events.>", { callback: (_, message) => void received.push(message.json()) });
  await nats.flush();
});
const address = `address=127.0.0.1:${rig.ports.relayed}`;
const settings = `${address} username=me password=${PASSWORD}`;

test("events are published, through outages", async () => {
  const route = await rig.route("nats", `${settings} subject=events.core ping_interval=30`);
  await route.put(ODD_KEY);
  await until(() => expect(received).toMatchObject([envelope(route.Bucket, "ObjectCreated:Put")]));
  await rig.expectOutagesSurvived(route, () => received.map(({ Key }) => Key));
});

test("with jetstream, an event waits until a stream has it", async () => {
  const route = await rig.route("nats", `${settings} subject=stored jetstream=on`);
  await route.put(ODD_KEY);
  await route.failing();
  const { streams } = await jetstreamManager(nats);
  await streams.add({ name: "kept", subjects: ["stored"] });
  await route.delivered();
  expect((await streams.getMessage("kept", { seq: 1 })).json()).toMatchObject(
    envelope(route.Bucket, "ObjectCreated:Put"),
  );
});

test("an event that its user may not publish waits for a setup that may", async () => {
  const route = await rig.route("nats", `${address} username=mute password=mute-password subject=events.denied`);
  await route.put("denied");
  await route.failing();
  const seed = await rig.write("user.nk", "# A comment", Buffer.from(nkey.getSeed()).toString());
  await rig.bunker.set(`notify_nats:${route.Bucket} username= password= nkey_seed=${seed}`);
  await until(() => expect(received.at(-1).Key).toBe(`${route.Bucket}/denied`));
});

test("TLS with a client certificate and a token", async () => {
  const secure = `address=127.0.0.1:${rig.ports.tls} subject=s token=the-token tls=on`;
  const certificate = `client_cert=${rig.path("cert.pem")} client_key=${rig.path("key.pem")}`;
  const route = await rig.route("nats", `${secure} ${certificate} cert_authority=${rig.path("cert.pem")}`);
  await route.put("key");
  await route.delivered();

  expect(await rig.refusal("nats", secure)).toContain("cannot be used");
  const stranger = `cert_authority=${await rig.writeStranger()}`;
  expect(await rig.refusal("nats", `${secure} ${certificate} ${stranger}`)).toMatch(/certificate|signature/i);
  expect(await rig.refusal("nats", `${secure} ${certificate} ${stranger} tls_skip_verify=on`)).toBe("accepted");
});

// This release of the server cannot begin with TLS itself.
test("TLS before the greeting", async () => {
  const { second: front, fourth: port } = rig.ports;
  const tls = "tls {cert_file: cert.pem, key_file: key.pem}";
  const configuration = await rig.write("first.conf", `listen: 127.0.0.1:${port}`, tls, "allow_non_tls: true");
  await rig.spawn(["/usr/sbin/nats-server", "-c", configuration]).waitFor(/Server is ready/);
  using _front = await startRelay(front, port, rig.identity);
  expect(await rig.refusal("nats", `address=127.0.0.1:${front} subject=s tls_handshake_first=on`)).toBe("accepted");
});

test("a .creds file signs in to a server that has an operator", async () => {
  const [operator, account, user] = [nkeys.createOperator(), nkeys.createAccount(), nkeys.createUser()];
  function jwt(issuer, subject, claims) {
    const payload = {
      iat: 1,
      iss: issuer.getPublicKey(),
      sub: subject.getPublicKey(),
      nats: { ...claims, version: 2 },
    };
    const signed = [{ typ: "JWT", alg: "ed25519-nkey" }, payload]
      .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
      .join(".");
    return `${signed}.${Buffer.from(issuer.sign(Buffer.from(signed))).toString("base64url")}`;
  }
  const unlimited = { subs: -1, data: -1, payload: -1 };
  const accountJwt = jwt(operator, account, { type: "account", limits: { ...unlimited, conn: -1 } });
  const configuration = await rig.write(
    "operator.conf",
    `listen: 127.0.0.1:${rig.ports.third}`,
    `operator: ${jwt(operator, operator, { type: "operator" })}`,
    "resolver: MEMORY",
    `resolver_preload {${account.getPublicKey()}: ${accountJwt}}`,
  );
  await rig.spawn(["/usr/sbin/nats-server", "-c", configuration]).waitFor(/Server is ready/);
  const block = (name: string, text: string) => `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n`;
  const userJwt = block("NATS USER JWT", jwt(account, user, { type: "user", ...unlimited }));
  const file = await rig.write("user.creds", userJwt, block("USER NKEY SEED", Buffer.from(user.getSeed()).toString()));

  const target = `address=127.0.0.1:${rig.ports.third} subject=s`;
  expect(await rig.refusal("nats", target)).toContain("Authorization");
  expect(await rig.refusal("nats", `${target} user_credentials=${file}`)).toBe("accepted");
});

test("a wrong password is refused", async () => {
  expect(await rig.refusal("nats", `${address} subject=s username=me password=${WRONG_PASSWORD}`)).toContain(
    "Authorization",
  );
});
