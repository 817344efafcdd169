import { afterAll, expect, test } from "bun:test";
import { mkdir } from "node:fs/promises";
import { userInfo } from "node:os";
import { testTables } from "./sql.ts";
import { PASSWORD, useRig, WRONG_PASSWORD } from "./support.ts";

let sql: Bun.SQL;
afterAll(() => sql?.close());
const rig = useRig(async ({ ports }) => {
  await mkdir(rig.path("data"));
  const common = [
    "--no-defaults",
    `--datadir=${rig.path("data")}`,
    `--user=${userInfo().username}`,
    "--innodb-log-file-size=4M",
    "--innodb-flush-log-at-trx-commit=0",
  ];
  await rig.run(["mariadb-install-db", ...common, "--skip-test-db", "--skip-name-resolve"]);
  const setup = await rig.write(
    "setup.sql",
    "CREATE DATABASE events;",
    `GRANT ALL ON events.* TO me IDENTIFIED BY '${PASSWORD}';`,
    `GRANT ALL ON events.* TO secure IDENTIFIED BY '${PASSWORD}' REQUIRE SSL;`,
  );
  const network = [
    "--bind-address=127.0.0.1",
    `--port=${ports.plain}`,
    `--socket=${rig.path("socket")}`,
    "--skip-name-resolve",
  ];
  const tls = [`--ssl-cert=${rig.path("cert.pem")}`, `--ssl-key=${rig.path("key.pem")}`];
  await rig
    .spawn(["/usr/sbin/mariadbd", ...common, ...network, ...tls, `--init-file=${setup}`])
    .waitFor(/ready for connections/);
  sql = new Bun.SQL(`mysql://me:${encodeURIComponent(PASSWORD)}@127.0.0.1:${ports.plain}/events`);
});
const dsn = (user: string, query = "", password = PASSWORD) =>
  `dsn_string=${user}:${password}@tcp(127.0.0.1:${rig.ports.relayed})/events${query}`;

testTables(rig, "mysql", dsn("me"), () => sql, "key_name");

test("TLS is used and verified as the DSN says", async () => {
  const route = await rig.route("mysql", `${dsn("secure", "?tls=true")} table=\`odd name\``);
  await route.put("key");
  await route.delivered();
  expect([...(await sql`SELECT key_name FROM \`odd name\``)]).toEqual([{ key_name: `${route.Bucket}/key` }]);

  expect(await rig.refusal("mysql", `${dsn("secure")} table=t`)).toContain("Access denied");
  expect(await rig.refusalWithoutTrust("mysql", `${dsn("secure", "?tls=true")} table=t`)).toContain("certificate");
  expect(await rig.refusalWithoutTrust("mysql", `${dsn("secure", "?tls=skip-verify")} table=t`)).toBe("accepted");
});

test("a Unix socket is reached, and a wrong password is refused", async () => {
  expect(await rig.refusal("mysql", `dsn_string=me:${PASSWORD}@unix(${rig.path("socket")})/events table=t`)).toBe(
    "accepted",
  );
  expect(await rig.refusal("mysql", `${dsn("me", "", WRONG_PASSWORD)} table=t`)).toContain("Access denied");
});
