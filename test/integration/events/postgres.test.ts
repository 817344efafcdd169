import { afterAll, expect, test } from "bun:test";
import { testTables } from "./sql.ts";
import { PASSWORD, unprivileged, useRig, WRONG_PASSWORD } from "./support.ts";

let sql: Bun.SQL;
afterAll(() => sql?.close());
const rig = useRig(async ({ ports, folder }) => {
  const [bin] = new Bun.Glob("/usr/lib/postgresql/*/bin").scanSync({ onlyFiles: false });
  const password = `--pwfile=${await rig.write("password", PASSWORD)}`;
  await rig.run(
    unprivileged([
      `${bin}/initdb`,
      "-D",
      "data",
      "-U",
      "me",
      "-A",
      "scram-sha-256",
      "-E",
      "UTF8",
      "--no-sync",
      password,
    ]),
  );
  await rig.run(unprivileged(["install", "-m", "600", "key.pem", "data/server.key"]));
  const options = {
    listen_addresses: "127.0.0.1",
    port: ports.plain,
    unix_socket_directories: folder,
    fsync: "off",
    ssl: "on",
    ssl_cert_file: rig.path("cert.pem"),
  };
  const flags = Object.entries(options).map(([name, value]) => `--${name}=${value}`);
  const server = rig.spawn(unprivileged([`${bin}/postgres`, "-D", "data", ...flags]));
  // After SIGKILL its shared memory would stay.
  rig.stopSignals.set(server, "SIGQUIT");
  await server.waitFor(/ready to accept connections/);
  sql = new Bun.SQL(`postgres://me:${encodeURIComponent(PASSWORD)}@127.0.0.1:${ports.plain}/postgres?sslmode=disable`);
});
const pairs = (more: string, password = PASSWORD) =>
  `connection_string=host=127.0.0.1 port=${rig.ports.relayed} user=me password='${password}' dbname=postgres ${more}`;

testTables(rig, "postgresql", pairs("sslmode=disable"), () => sql, "key");

test("a key that PostgreSQL cannot hold is dropped alone, and logged", async () => {
  const route = await rig.route("postgresql", `${pairs("")} table=public."Odd Name"`);
  rig.relay.cut();
  for (const key of ["before", "nul\0", "after"]) await route.put(key);
  await rig.relay.mend();
  await route.delivered();
  const rows = await sql`SELECT key FROM "Odd Name" ORDER BY key`;
  expect(rows.map(({ key }) => key)).toEqual([`${route.Bucket}/after`, `${route.Bucket}/before`]);
  await rig.bunker.server.process.waitFor(/ERROR An event target refused events for good.* count=1/);
});

test("TLS is used unless it is disabled, and verified when asked for", async () => {
  const url = `postgres://me:${encodeURIComponent(PASSWORD)}@127.0.0.1:${rig.ports.plain}/postgres?application_name=secure`;
  const route = await rig.route("postgresql", `connection_string=${url} table=secure`);
  await route.put("key");
  await route.delivered();
  const sessions =
    await sql`SELECT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'secure'`;
  expect(sessions.at(-1)).toEqual({ ssl: true });

  const verified = (more = "") => `${pairs(`sslmode=verify-full ${more}`)} table=secure`;
  expect(await rig.refusalWithoutTrust("postgresql", verified())).toContain("certificate");
  expect(await rig.refusal("postgresql", verified(`sslrootcert=${await rig.writeStranger()}`))).toContain(
    "certificate",
  );
  expect(await rig.refusal("postgresql", verified(`sslrootcert=${rig.path("cert.pem")}`))).toBe("accepted");
});

test("a Unix socket is reached, and a wrong password is refused", async () => {
  const socket = `connection_string=host=${rig.folder} port=${rig.ports.plain} user=me password=${PASSWORD} dbname=postgres`;
  expect(await rig.refusal("postgresql", `${socket} table=socket`)).toBe("accepted");
  expect(await rig.refusal("postgresql", `${pairs("", WRONG_PASSWORD)} table=t`)).toContain("authentication failed");
});
