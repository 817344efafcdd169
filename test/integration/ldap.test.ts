import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { join } from "node:path";
import { zipSync } from "fflate";
import { Person } from "../e2e/iam/people.ts";
import { Site, startSite } from "../e2e/sites/support.ts";
import { startServer, type TestServer } from "../support/server.ts";
import { until } from "../support/until.ts";
import { ADMIN, BASE, HAS_SLAPD, startSlapd } from "./slapd.ts";

const PEOPLE = `ou=People,${BASE}`;
const GROUPS = `ou=Groups,${BASE}`;
const PASSWORD = "pass word&é";

describe.skipIf(!HAS_SLAPD)("signing in with slapd", () => {
  let slapd: Awaited<ReturnType<typeof startSlapd>>;
  let server: TestServer;
  let root: Person;

  const addPerson = (uid: string, cn = uid) =>
    slapd.client.add(`cn=${cn},${PEOPLE}`, { objectClass: "inetOrgPerson", uid, sn: uid, userPassword: PASSWORD });
  const addGroup = (cn: string, member: string) =>
    slapd.client.add(`cn=${cn},${GROUPS}`, { objectClass: "groupOfNames", member });
  const attach = (holder, policies, verb = "attach") => root.attach(holder, policies, `ldap/policy/${verb}`);
  const configure = (pairs: string) =>
    root.admin.json("PUT", "/set-config-kv", { body: `identity_ldap ${pairs}`, encrypt: true });
  const settings = () =>
    [
      `server_addr=127.0.0.1:${slapd.port} server_insecure=on`,
      `lookup_bind_dn=${ADMIN.dn} lookup_bind_password=${ADMIN.password}`,
      `user_dn_search_base_dn=${PEOPLE} user_dn_search_filter=(&(objectClass=inetOrgPerson)(uid=%s))`,
      `group_search_base_dn=${GROUPS} group_search_filter=(member=%d)`,
    ].join(" ");
  const lists = (person: Person) => person.tries("GET", "/");

  async function signIn(LDAPUsername: string, LDAPPassword = PASSWORD) {
    const body = new URLSearchParams({ Action: "AssumeRoleWithLDAPIdentity", LDAPUsername, LDAPPassword });
    const xml = Bun.XML.parse(await (await fetch(server.endpoint, { method: "POST", body })).text());
    if (xml.ErrorResponse) throw new Error(`${xml.ErrorResponse.Error.Code}: ${xml.ErrorResponse.Error.Message}`);
    return root.withSession(xml.AssumeRoleWithLDAPIdentityResponse.AssumeRoleWithLDAPIdentityResult.Credentials);
  }

  beforeAll(async () => {
    slapd = await startSlapd();
    for (const dn of [PEOPLE, GROUPS]) await slapd.client.add(dn, { objectClass: "organizationalUnit" });
    server = await startServer({
      drives: 1,
      env: { MINIO_KMS_SECRET_KEY: `k:${Buffer.alloc(32).toString("base64")}` },
    });
    root = new Person(server);
    await configure(settings());
  });
  afterAll(() => Promise.all([server?.dispose(), slapd?.stop()]));

  test("needs the password and a policy, under any spelling of the name", async () => {
    await addPerson("zoë", "Doe\\, Zoë (QA)");
    await expect(signIn("zoë")).rejects.toThrow("No policy is attached");
    await attach({ user: "CN=doe\\2C  ZOË (qa), OU=people, DC=Example, DC=test" }, ["readwrite"]);
    await expect(attach({ user: "Zoë" }, ["readwrite"])).rejects.toThrow("AlreadyApplied");
    const session = await signIn(" ZOË ");
    expect(await lists(session)).toBe("200");
    for (const [login, password] of [
      ["zoë", "wrong"],
      ["zo*", PASSWORD],
      ["zoë)(uid=*", PASSWORD],
      ["nobody", PASSWORD],
    ]) {
      await expect(signIn(login, password)).rejects.toThrow("AccessDenied: The LDAP user name or password is wrong.");
    }
    await expect(signIn("zoë", "")).rejects.toThrow("LDAPPassword is missing");
    await expect(attach({ user: ADMIN.dn }, ["readwrite"])).rejects.toThrow("NoSuchUser");
    await attach({ user: "zoë" }, ["readwrite"], "detach");
    expect(await lists(session)).toBe("403 AccessDenied");
  });

  test("keys follow the directory, and do not pass to a new person at the same DN", async () => {
    await Promise.all(["ann", "bob"].map((uid) => addPerson(uid)));
    await addGroup("Staff", `cn=ann,${PEOPLE}`);
    await attach({ group: `cn=staff,${GROUPS}` }, ["readwrite"]);
    await attach({ user: "bob" }, ["readwrite"]);
    const keys = [
      await (await signIn("ann")).addKey(),
      await root.addKey({ targetUser: "bob" }, "/idp/ldap/add-service-account"),
    ];
    expect(await Promise.all(keys.map(lists))).toEqual(["200", "200"]);
    const holders = await root.admin.json("GET", "/idp/ldap/list-access-keys-bulk", { query: { all: true } });
    expect(holders[`cn=bob,${PEOPLE.toLowerCase()}`].serviceAccounts).toMatchObject([{ accessKey: keys[1].name }]);

    const session = await signIn("bob");
    await root.admin.json("POST", "/revoke-tokens/builtin", { query: { user: "bob", fullRevoke: true } });
    expect(await lists(session)).toBe("403 InvalidAccessKeyId");

    await slapd.client.del(`cn=Staff,${GROUPS}`);
    await slapd.client.del(`cn=bob,${PEOPLE}`);
    await server.restart();
    await until(async () =>
      expect(await Promise.all(keys.map(lists))).toEqual(["403 AccessDenied", "403 InvalidAccessKeyId"]),
    );
    await addPerson("bob");
    expect([await lists(await signIn("bob")), await lists(keys[1])]).toEqual(["200", "403 InvalidAccessKeyId"]);
  });

  test("keys and attachments from MinIO's export work, and meet the same person at a sign-in", async () => {
    await addPerson("ulf", "Öst\\, Ulf");
    await addGroup("Old Staff", `cn=Öst\\, Ulf,${PEOPLE}`);
    const [parent, group] = [`cn=\\c3\\96st\\, Ulf,${PEOPLE}`, `cn=Old Staff,${GROUPS}`];
    const keys = { accessKey: "ulf-key", secretKey: "ulf-key-secret" };
    const key = { ...keys, parent, groups: [group], claims: { ldapUser: parent, ldapUsername: "ulf" }, status: "on" };
    const body = zipSync({
      "iam-assets/svcaccts.json": Buffer.from(JSON.stringify({ "ulf-key": key })),
      "iam-assets/group_mappings.json": Buffer.from(JSON.stringify({ [group]: { policy: "readwrite" } })),
    });
    await root.admin.json("PUT", "/import-iam-v2", { body });
    const imported = new Person(server, keys);
    expect([await lists(imported), await lists(await signIn("ulf")), await lists(imported)]).toEqual([
      "200",
      "200",
      "200",
    ]);
  });

  test("a linked site must have LDAP too, and then knows the sessions and the attachments", async () => {
    const here = new Site("here", server);
    using _ = { [Symbol.dispose]: () => here.gate.close() };
    await using there = await startSite("there");
    await addPerson("eva");
    await attach({ user: "eva" }, ["readwrite"]);
    await expect(here.add([here, there])).rejects.toThrow("the same identity providers");
    await there.admin.json("PUT", "/set-config-kv", { body: `identity_ldap ${settings()}`, encrypt: true });
    await here.add([here, there]);
    const session = (await signIn("eva")).on(there.server);
    await until(async () => expect(await lists(session)).toBe("200"));
    await there.attach({ user: "eva" }, ["readwrite"], "ldap/policy/detach");
    await until(() => expect(signIn("eva")).rejects.toThrow("No policy is attached"));
    await here.remove({ all: true });
  });

  test("settings are tried before they are stored, and TLS checks the certificate", async () => {
    await addPerson("cat");
    await attach({ user: "cat" }, ["readwrite"]);
    const overTls = `server_insecure=off server_starttls=off server_addr=127.0.0.1:${slapd.tlsPort}`;
    await expect(configure("lookup_bind_password=wrong")).rejects.toThrow("refused the lookup account's password");
    await expect(configure(`user_dn_search_base_dn=ou=nowhere,${BASE}`)).rejects.toThrow("it has no entry ou=nowhere");
    await expect(configure("server_insecure=off")).rejects.toThrow("A port without TLS");
    for (const pairs of [overTls, "server_starttls=on"]) await expect(configure(pairs)).rejects.toThrow("certificate");

    await Bun.write(join(server.root, "certs/CAs/slapd.crt"), slapd.cert);
    await server.restart({ args: ["--certs-dir", join(server.root, "certs")] });
    for (const pairs of ["server_starttls=on", overTls]) {
      await configure(pairs);
      expect(await lists(await signIn("cat"))).toBe("200");
    }
  });

  test("a directory that is down stops sign-ins, and not sessions", async () => {
    await addPerson("dan");
    await attach({ user: "dan" }, ["readwrite"]);
    const session = await signIn("dan");
    await slapd.stop();
    await server.restart();
    await server.process.waitFor(/LDAP users keep the groups/);
    await expect(signIn("dan")).rejects.toThrow("IDPCommunicationError");
    expect(await lists(session)).toBe("200");
    await configure("enable=off");
    expect(await lists(session)).toBe("403 InvalidAccessKeyId");
  });
});
