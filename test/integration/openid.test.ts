// biome-ignore-all lint/suspicious/noTemplateCurlyInString: policies write their variables this way
import { afterAll, beforeAll, expect, test } from "bun:test";
import { createServer } from "node:http";
import { decodeJwt, exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from "jose";
import Provider from "oidc-provider";
import { allow, Person } from "../e2e/iam/people.ts";
import { refusal } from "../e2e/s3/harness.ts";
import { freePort } from "../support/ports.ts";
import { startServer, type TestServer } from "../support/server.ts";

const port = freePort();
const issuer = `http://127.0.0.1:${port}`;
const configUrl = `${issuer}/.well-known/openid-configuration`;
const redirect = `${issuer}/signed-in`;
const SECRET = "a-client-secret";
const POLICIES = { ann: ["home", "unknown"], bob: undefined };
const { privateKey } = await generateKeyPair("RS256", { extractable: true });

const provider = new Provider(issuer, {
  clients: ["claims", "role", "stranger"].map((client_id) => ({
    client_id,
    client_secret: SECRET,
    redirect_uris: [redirect],
  })),
  jwks: { keys: [await exportJWK(privateKey)] },
  cookies: { keys: ["a-cookie-key"] },
  claims: { openid: ["sub", "preferred_username", "policy"] },
  ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
  findAccount: (_context, sub) => ({
    accountId: sub,
    claims: (use) => ({ sub, preferred_username: sub, policy: use === "userinfo" ? "readwrite" : POLICIES[sub] }),
  }),
});
const listener = createServer(provider.callback());
let server: TestServer;
let root: Person;

/** The authorization code flow, as a browser and a client would go through it. */
async function tokensOf(login: string, client_id = "claims") {
  const cookies = new Map();
  const query = new URLSearchParams({ client_id, redirect_uri: redirect, response_type: "code", scope: "openid" });
  const prompts = ["login", "consent"];
  let url = new URL(`/auth?${query}`, issuer);
  while (!url.href.startsWith(redirect)) {
    const form = url.pathname.startsWith("/interaction/") && {
      method: "POST",
      body: new URLSearchParams({ prompt: prompts.shift(), login }),
    };
    const response = await fetch(url, {
      redirect: "manual",
      headers: { cookie: [...cookies.values()].join("; ") },
      ...form,
    });
    for (const cookie of response.headers.getSetCookie()) cookies.set(cookie.split("=")[0], cookie.split(";")[0]);
    expect(response.status).toBe(303);
    url = new URL(response.headers.get("location"), issuer);
  }
  const body = new URLSearchParams({
    grant_type: "authorization_code",
    code: url.searchParams.get("code"),
    redirect_uri: redirect,
  });
  const headers = { authorization: `Basic ${btoa(`${client_id}:${SECRET}`)}` };
  return (await fetch(`${issuer}/token`, { method: "POST", body, headers })).json();
}

const trade = (WebIdentityToken: string, input = {}) =>
  root.sts.assumeRoleWithWebIdentity({
    RoleArn: "arn:aws:iam::0:role/any",
    RoleSessionName: "test",
    WebIdentityToken,
    ...input,
  });
const signIn = async (token: string, input = {}) => root.withSession((await trade(token, input)).Credentials);
const configure = (method: string, name: string, body = "") =>
  root.admin.json(method, `/idp-config/openid/${name}`, { body, encrypt: body !== "" });

beforeAll(async () => {
  await new Promise((resolve) => listener.listen(port, "127.0.0.1", resolve));
  server = await startServer({
    drives: 1,
    env: { MINIO_IDENTITY_OPENID_CONFIG_URL: configUrl, MINIO_IDENTITY_OPENID_CLIENT_ID: "claims" },
  });
  root = new Person(server);
  await root.s3.createBucket({ Bucket: "homes" });
  await root.putPolicy("home", allow("s3:PutObject", "homes/${jwt:preferred_username}/*"));
});
afterAll(async () => {
  listener.close();
  listener.closeAllConnections();
  await server.dispose();
});

test("a token's claim names the policies, and its other claims fill them in", async () => {
  const { id_token } = await tokensOf("ann");
  const { Credentials, SubjectFromWebIdentityToken } = await trade(id_token);
  expect([SubjectFromWebIdentityToken, Credentials.Expiration.getTime()]).toEqual([
    "ann",
    decodeJwt(id_token).exp * 1000,
  ]);
  const ann = root.withSession(Credentials);
  const key = await ann.addKey();
  await root.admin.json("PUT", "/import-iam-v2", { body: await root.admin.bytes("GET", "/export-iam") });
  for (const person of [ann, key]) {
    expect([await person.tries("PUT", "/homes/ann/a"), await person.tries("PUT", "/homes/bob/a")]).toEqual([
      "200",
      "403 AccessDenied",
    ]);
  }
  const [{ users }] = await root.admin.json("GET", "/idp/openid/list-access-keys-bulk", { query: { all: true } });
  expect(users).toMatchObject([
    { ID: "ann", serviceAccounts: [{ accessKey: key.name }], stsKeys: [{ accessKey: ann.name }] },
  ]);
  await expect(trade((await tokensOf("bob")).id_token)).rejects.toThrow('claim "policy" names no policy');
});

test("a token must be the provider's, for this client, and still valid", async () => {
  const claims = decodeJwt((await tokensOf("ann")).id_token);
  const sign = (changes, key = privateKey, alg = "RS256") =>
    new SignJWT({ ...claims, ...changes }).setProtectedHeader({ alg }).sign(key);
  const wrong = [
    "not a token",
    (await tokensOf("ann", "stranger")).id_token,
    new UnsecuredJWT(claims).encode(),
    await sign({}, (await generateKeyPair("RS256")).privateKey),
    await sign({}, Buffer.from(SECRET), "HS256"),
    await sign({ iss: "http://127.0.0.1:1" }),
    await sign({ exp: undefined }),
  ];
  for (const token of wrong) expect(await refusal(trade(token))).toBe("400 InvalidIdentityTokenException");
  expect(await refusal(trade(await sign({ exp: claims.iat - 60 })))).toContain("400 ExpiredToken");
  expect(await refusal(trade(await sign({})))).toBe("accepted");
});

test("a sign-in cannot take over the key of one with other claims, or without its Deny", async () => {
  const claims = decodeJwt((await tokensOf("ann")).id_token);
  const signInWith = async (changes) =>
    signIn(await new SignJWT({ ...claims, ...changes }).setProtectedHeader({ alg: "RS256" }).sign(privateKey));
  await root.putPolicy("barred", { ...allow("s3:*", "*"), Effect: "Deny" });
  const key = await (await signInWith({ groups: ["a", "b"], jti: "first" })).addKey();
  const edit = async (changes) => (await signInWith(changes)).editKey(key.name, { newSecretKey: "now-i-know-it" });
  await expect(edit({ groups: ["a"] })).rejects.toThrow("this sign-in does not");
  await expect(edit({ groups: ["a", "b"], policy: [...claims.policy, "barred"] })).rejects.toThrow(
    "this sign-in does not",
  );
  await edit({ groups: ["b", "a"], jti: "second" });
});

test("a role gives its policies to its client's users for as long as it is configured", async () => {
  await expect(
    configure("PUT", "staff", `config_url=${issuer}/nothing client_id=role role_policy=readwrite`),
  ).rejects.toThrow("status 404");
  using site = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Response("<html>") });
  await expect(
    configure("PUT", "staff", `config_url=${site.url} client_id=role role_policy=readwrite`),
  ).rejects.toThrow("its answer at / is not JSON");
  await expect(configure("PUT", "staff", `config_url=${configUrl} client_id=role`)).rejects.toThrow("Only one");
  await configure("PUT", "staff", `config_url=${configUrl} client_id=role role_policy=readwrite`);
  const RoleArn = (await root.admin.json("GET", "/idp-config/openid")).find(({ name }) => name === "staff").roleARN;
  const bob = await signIn((await tokensOf("bob", "role")).id_token, { RoleArn, DurationSeconds: 7200 });
  expect(await bob.tries("GET", "/homes")).toBe("200");

  const { id_token } = await tokensOf("ann");
  expect(await refusal(trade(id_token, { RoleArn }))).toBe("400 InvalidIdentityTokenException");
  const staffKey = await (await signIn((await tokensOf("ann", "role")).id_token, { RoleArn })).addKey();
  await expect((await signIn(id_token)).editKey(staffKey.name, { newSecretKey: "now-i-know-it" })).rejects.toThrow(
    "this sign-in does not",
  );
  await configure("POST", "staff", "client_id=stranger");
  expect(await bob.tries("GET", "/homes")).toBe("403 InvalidAccessKeyId");
  await configure("DELETE", "staff");
  expect(await root.admin.json("GET", "/idp-config/openid")).toHaveLength(1);
});

test("claims can come from the UserInfo endpoint, for the same person only", async () => {
  await configure("POST", "_", "claim_userinfo=on");
  const [ann, bob] = [await tokensOf("ann"), await tokensOf("bob")];
  const status = async (WebIdentityAccessToken: string) => {
    const body = new URLSearchParams({
      Action: "AssumeRoleWithWebIdentity",
      WebIdentityToken: bob.id_token,
      WebIdentityAccessToken,
    });
    return (await fetch(server.endpoint, { method: "POST", body })).status;
  };
  expect([await status(bob.access_token), await status(ann.access_token), await status("")]).toEqual([200, 400, 400]);
  await configure("POST", "_", "claim_userinfo=off");
});
