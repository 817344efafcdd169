import { existsSync } from "node:fs";
import { mkdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { Client } from "ldapts";
import { selfSigned } from "../http/self-signed.ts";
import { freePort } from "../support/ports.ts";
import { temporaryFolder } from "../support/process.ts";
import { until } from "../support/until.ts";

const SLAPD = "/usr/sbin/slapd";
export const HAS_SLAPD = existsSync(SLAPD);
export const BASE = "dc=example,dc=test";
export const ADMIN = { dn: `cn=admin,${BASE}`, password: "admin-password" };

/** Debian's slapd on loopback, with an empty directory in a temporary folder, and a client bound as its admin. */
export async function startSlapd() {
  const folder = await temporaryFolder();
  const port = freePort(2);
  const { cert, key } = selfSigned("slapd");
  await mkdir(join(folder, "db"));
  await Bun.write(join(folder, "cert.pem"), cert);
  await Bun.write(join(folder, "key.pem"), key);
  const configuration = [
    ...["core", "cosine", "inetorgperson"].map((schema) => `include /etc/ldap/schema/${schema}.schema`),
    "modulepath /usr/lib/ldap",
    "moduleload back_mdb",
    // As Active Directory does: a name without a password binds as anonymous, and succeeds.
    "allow bind_anon_dn",
    `TLSCertificateFile ${folder}/cert.pem`,
    `TLSCertificateKeyFile ${folder}/key.pem`,
    "database mdb",
    `directory ${folder}/db`,
    `suffix ${BASE}`,
    `rootdn ${ADMIN.dn}`,
    `rootpw ${ADMIN.password}`,
  ];
  await Bun.write(join(folder, "slapd.conf"), configuration.join("\n"));
  const urls = `ldap://127.0.0.1:${port} ldaps://127.0.0.1:${port + 1}`;
  const child = Bun.spawn([SLAPD, "-d", "0", "-f", join(folder, "slapd.conf"), "-h", urls]);
  const client = new Client({ url: `ldap://127.0.0.1:${port}` });
  async function stop() {
    child.kill("SIGKILL");
    await child.exited;
    await rm(folder, { recursive: true, force: true });
  }
  await until(() => client.bind(ADMIN.dn, ADMIN.password)).catch((error) => stop().then(() => Promise.reject(error)));
  await client.add(BASE, { objectClass: ["dcObject", "organization"], o: "Example" });
  return { port, tlsPort: port + 1, cert, client, stop };
}
