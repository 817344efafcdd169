/** The console behind a proxy that strips its path, under a name that browsers do not trust as they do loopback. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { createServer, request } from "node:http";
import { exportJWK, generateKeyPair } from "jose";
import Provider from "oidc-provider";
import { Person } from "../../e2e/iam/people.ts";
import { ADMIN, BASE, HAS_SLAPD, startSlapd } from "../../integration/slapd.ts";
import { freePort } from "../../support/ports.ts";
import { startServer, type TestServer } from "../../support/server.ts";
import { consoleOf, Visitor } from "../client.ts";
import { launchBrowser, Tab } from "./browser.ts";

const port = freePort(2);
const issuer = `http://127.0.0.1:${port}`;
const publicUrl = `http://console.test:${port + 1}/storage`;
const SECRET = "a secret: 100%";
const { privateKey } = await generateKeyPair("RS256", { extractable: true });

const provider = new Provider(issuer, {
  clients: [{ client_id: "bunker", client_secret: SECRET, redirect_uris: [`${publicUrl}/oauth_callback`] }],
  jwks: { keys: [await exportJWK(privateKey)] },
  cookies: { keys: ["a-cookie-key"] },
  claims: { openid: ["sub"], profile: ["name"], policy: ["policy"] },
  conformIdTokenClaims: false,
  pkce: { required: () => true },
  features: { devInteractions: { enabled: false } },
  ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
  findAccount: (_context, sub) => ({
    accountId: sub,
    claims: () => ({ sub, name: `Dr ${sub}`, policy: sub === "ann" ? "readwrite" : undefined }),
  }),
});
/** Whom the provider signs in next. Nobody is a refusal. */
let accountId: string | undefined;

let tokenRequests = 0;

const providerServer = createServer(async (incoming, response) => {
  if (incoming.url === "/token") tokenRequests++;
  if (!incoming.url.startsWith("/interaction/")) return provider.callback()(incoming, response);
  if (!accountId) return provider.interactionFinished(incoming, response, { error: "access_denied" });
  const grant = new provider.Grant({ accountId, clientId: "bunker" });
  grant.addOIDCScope((await provider.interactionDetails(incoming, response)).params.scope);
  return provider.interactionFinished(incoming, response, {
    login: { accountId },
    consent: { grantId: await grant.save() },
  });
});
const proxy = createServer((incoming, response) => {
  const { method, headers, url } = incoming;
  if (!url.startsWith("/storage")) return response.writeHead(404).end();
  const target = consoleOf(server) + url.replace(/^\/storage\//, "/");
  const outgoing = request(target, { method, headers: { ...headers, host: "upstream" } }, (answer) =>
    answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
  );
  return incoming.pipe(outgoing.on("error", () => response.destroy()));
});
let server: TestServer;
let root: Person;
let browser: Awaited<ReturnType<typeof launchBrowser>>;

beforeAll(async () => {
  providerServer.listen(port, "127.0.0.1");
  proxy.listen(port + 1, "127.0.0.1");
  const env = {
    MINIO_DEFAULT_BUCKETS: "files",
    MINIO_BROWSER_REDIRECT_URL: publicUrl,
    MINIO_IDENTITY_OPENID_CONFIG_URL: `${issuer}/.well-known/openid-configuration`,
    MINIO_IDENTITY_OPENID_CLIENT_ID: "bunker",
    MINIO_IDENTITY_OPENID_CLIENT_SECRET: SECRET,
    MINIO_IDENTITY_OPENID_DISPLAY_NAME: "Example ID",
  };
  const names = ["--host-resolver-rules=MAP console.test 127.0.0.1", "--no-proxy-server"];
  [server, browser] = await Promise.all([startServer({ drives: 1, env }), launchBrowser(...names)]);
  root = new Person(server);
  await root.s3.putObject({ Bucket: "files", Key: "hello", Body: "Hello" });
});
afterAll(async () => {
  await Promise.all([browser?.close(), server?.dispose()]);
  for (const listener of [providerServer, proxy]) listener.close().closeAllConnections();
});

test("the S3 root leads to the console, where the keyboard is enough to sign in", async () => {
  await using tab = await Tab.open(browser, server.endpoint);
  await tab.page.getByLabel("Access key").and(tab.page.locator(":focus")).waitFor();
  expect(tab.page.url()).toBe(`${publicUrl}/`);
  await tab.page.keyboard.type(server.accessKey);
  await tab.page.keyboard.press("Tab");
  await tab.page.keyboard.type(`${server.secretKey}x\n`);
  await tab.sees("the secret key is wrong");
  await tab.page.keyboard.press("Backspace");
  await tab.page.keyboard.press("Enter");
  await tab.link("files").waitFor();
  expect(await tab.page.context().cookies()).toMatchObject([
    { path: "/storage/api", httpOnly: true, sameSite: "Strict" },
  ]);
});

test("OpenID brings somebody back to where they were, and their link ends with their session", async () => {
  accountId = "ann";
  await using tab = await Tab.open(browser, publicUrl);
  await tab.go("objects", { bucket: "files", key: "hello" });
  await tab.click("Continue with Example ID");
  await tab.sees("Dr ann");
  await tab.click("Share");
  await tab.click("Create link");
  await tab.sees("when your session expires");
  const link = new URL(await tab.dialog.getByLabel("Link", { exact: true }).inputValue());
  const follow = () => fetch(server.endpoint + link.pathname + link.search, { headers: { host: link.host } });
  expect([link.host, await (await follow()).text()]).toEqual([`console.test:${server.port}`, "Hello"]);
  await tab.submit("Close");

  await tab.link("Access keys").click();
  await tab.click("New key");
  await tab.click("Create");
  await tab.sees("Your new key");
  await tab.submit("Close");
  await tab.click("Sign out");
  await tab.sees("You have been signed out.");
  expect((await follow()).status).toBe(403);
});

test.each([
  ["somebody with no policy", "bob", (url: URL) => url, "names no policy"],
  ["a refusal", undefined, (url: URL) => url, "access_denied"],
  ["another nonce", "ann", (url: URL) => url.searchParams.set("nonce", "other"), "issued for another sign-in"],
  [
    "another challenge",
    "ann",
    (url: URL) => url.searchParams.set("code_challenge", "a".repeat(43)),
    "the provider answered",
  ],
  ["another state", "ann", (url: URL) => url.searchParams.set("state", "other"), "began at another address"],
])("OpenID does not sign in %s", async (_, account, change, message) => {
  accountId = account;
  await using tab = await Tab.open(browser, publicUrl);
  await tab.page.route(
    "**/api/openid",
    async (route) => {
      const visitor = new Visitor(consoleOf(server));
      const response = await visitor.send("POST", "openid", { body: route.request().postData() });
      const url = new URL((await response.json()).url);
      change(url);
      await route.fulfill({ json: { url }, headers: { "set-cookie": response.headers.get("set-cookie") } });
    },
    { times: 1 },
  );
  await tab.click("Continue with Example ID");
  await tab.sees(message);
  expect(await tab.button("Sign out").count()).toBe(0);
});

test.each([
  ["another issuer", `${issuer}/`, "came from another issuer"],
  ["no issuer, though its provider promises one", undefined, "names no issuer"],
])("OpenID does not redeem a code that comes with %s", async (_, iss, message) => {
  const visitor = new Visitor(consoleOf(server));
  const begun = await visitor.send("POST", "openid", { body: JSON.stringify({ provider: "_" }) });
  const state = new URL((await begun.json()).url).searchParams.get("state");
  const headers = { cookie: begun.headers.get("set-cookie").split(";")[0] };
  const before = tokenRequests;
  const answer = await visitor.send("PUT", "openid", { headers, body: JSON.stringify({ state, code: "code", iss }) });
  expect([await answer.text(), tokenRequests]).toEqual([expect.stringContaining(message), before]);
});

test.skipIf(!HAS_SLAPD)("LDAP signs in with a password, beside keys", async () => {
  const slapd = await startSlapd();
  await using _ = { [Symbol.asyncDispose]: slapd.stop };
  await slapd.client.add(`cn=zoe,${BASE}`, {
    objectClass: "inetOrgPerson",
    uid: "zoe",
    sn: "zoe",
    userPassword: "pass wörd",
  });
  const body = `identity_ldap server_addr=127.0.0.1:${slapd.port} server_insecure=on lookup_bind_dn=${ADMIN.dn} lookup_bind_password=${ADMIN.password} user_dn_search_base_dn=${BASE} user_dn_search_filter=(uid=%s)`;
  await root.admin.json("PUT", "/set-config-kv", { body, encrypt: true });
  await root.attach({ user: "zoe" }, ["readwrite"], "ldap/policy/attach");

  await using tab = await Tab.open(browser, publicUrl);
  await tab.fill({ "User name": "zoe", Password: "wrong" });
  await tab.click("Sign in");
  await tab.sees("The LDAP user name or password is wrong.");
  await tab.signIn({ Password: "pass wörd" });
  await tab.link("files").click();
  await tab.fill({ "Select hello": true });
  await tab.click("Delete 1 item");
  await tab.submit("Delete");
  await tab.sees("Nothing here yet");
  await tab.click("Sign out");
  await tab.click("Access key");
  await tab.signIn({ "Access key": server.accessKey, "Secret key": server.secretKey });
});
