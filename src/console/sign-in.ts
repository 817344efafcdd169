/** The three ways in, each by way of STS. */
import { randomBytes } from "node:crypto";
import { errorCode } from "../common/errors.ts";
import type { Reply } from "../http/reply.ts";
import { isSameSignature } from "../iam/checks.ts";
import { CONSOLE_SESSION, digest } from "../iam/directory/model.ts";
import { AuthError } from "../iam/errors.ts";
import { authorizationUrl, type CodeFlow, checkIssuer, redeemCode } from "../iam/providers/code-flow.ts";
import type { OpenIdProvider } from "../iam/providers/openid.ts";
import { callerOf } from "../iam/signed-request.ts";
import { type SessionWishes, TokenService } from "../iam/sts.ts";
import { S3Error } from "../s3/errors.ts";
import type { Exchange } from "../s3/exchange.ts";
import { Attempts } from "./attempts.ts";
import type { ConsoleContext } from "./context.ts";
import { Cookie } from "./cookies.ts";
import { readFields, required } from "./input.ts";
import type { SignInMethods } from "./protocol.ts";
import { jsonReply } from "./replies.ts";
import { ConsoleSessions, type SignedIn, type Ticket } from "./sessions.ts";

/** MinIO's, so that providers keep their settings. */
export const CALLBACK_PATH = "oauth_callback";
const FLOW_MS = 15 * 60_000;
const CANNOT_STORE = ["ServiceUnavailable", "SlowDown", "StorageFull"];

/** All that is kept of a flow is in the browser's cookie, so any node can finish it. */
function flowOf(seed: string, redirectUri: string): CodeFlow {
  const derived = (purpose: string): string => digest(`${purpose} ${seed}`);
  return { state: derived("state"), nonce: derived("nonce"), verifier: derived("verifier"), redirectUri };
}

export class Door {
  readonly #sessions: ConsoleSessions;
  readonly #tokens: TokenService;
  readonly #attempts: Attempts;
  readonly #wishes: SessionWishes;
  readonly #sessionCookie: Cookie;
  readonly #flowCookie: Cookie;

  constructor(
    private readonly context: ConsoleContext,
    deployment: string,
  ) {
    this.#sessions = new ConsoleSessions(context.directory);
    this.#tokens = new TokenService(context.directory);
    this.#attempts = new Attempts(context.clock);
    this.#wishes = { durationSeconds: Math.floor(context.settings.sessionMs / 1000), revokeType: CONSOLE_SESSION };
    this.#sessionCookie = new Cookie("session", deployment);
    this.#flowCookie = new Cookie("openid", deployment);
  }

  get methods(): SignInMethods {
    const { ldap, openId } = this.context.directory.providers;
    const described = openId.map(({ name, settings }) => ({
      name,
      label: settings.displayName ?? (name === "_" ? "single sign-on" : name),
    }));
    return { hasLdap: ldap !== undefined, openId: described };
  }

  whoIs(exchange: Exchange): Promise<SignedIn | undefined> {
    return this.#sessions.find(this.#sessionCookie.read(exchange));
  }

  async signIn(exchange: Exchange): Promise<Reply> {
    const fields = await readFields(exchange);
    const [name, secret] = [required(fields.text("name")?.trim(), "name"), required(fields.text("secret"), "secret")];
    return this.#attempt(exchange, name, async () =>
      fields.text("method") === "ldap"
        ? this.#sessions.issue(await this.#tokens.assumeRoleWithLdapIdentity(name, secret, this.#wishes))
        : this.#withKey(exchange, name, secret),
    );
  }

  async beginOpenId(exchange: Exchange): Promise<Reply> {
    const fields = await readFields(exchange);
    const provider = this.#provider(fields.text("provider"));
    const { redirectUri: fixed, followsBrowser } = provider.settings;
    const page = (followsBrowser ? undefined : this.context.settings.publicUrl) ?? fields.text("page");
    const derived = required(URL.parse(CALLBACK_PATH, page)?.href, "address of the page");
    const redirectUri = followsBrowser ? derived : (fixed ?? derived);
    const seed = randomBytes(32).toString("hex");
    const url = await authorizationUrl(provider, flowOf(seed, redirectUri));
    const kept = new URLSearchParams({ provider: provider.name, seed, redirectUri });
    return jsonReply({ url }, this.#flowCookie.set(exchange, String(kept), FLOW_MS));
  }

  async finishOpenId(exchange: Exchange): Promise<Reply> {
    const fields = await readFields(exchange);
    const kept = new URLSearchParams(this.#flowCookie.read(exchange));
    const seed = kept.get("seed");
    const flow = seed ? flowOf(seed, kept.get("redirectUri") ?? "") : undefined;
    if (!flow || !isSameSignature(flow.state, fields.text("state") ?? "")) {
      throw new AuthError("AccessDenied", "This sign-in took too long, or began at another address. Try again.");
    }
    const provider = this.#provider(kept.get("provider"));
    return this.#attempt(exchange, flow.state, async () => {
      await checkIssuer(provider, fields.text("iss"));
      const tokens = await redeemCode(provider, required(fields.text("code"), "code"), flow);
      const web = { ...tokens, roleArn: provider.roleArn("") };
      return this.#sessions.issue(await this.#tokens.assumeRoleWithWebIdentity(web, this.#wishes));
    });
  }

  /** The cookie goes even if the session cannot be removed just now. */
  async signOut(exchange: Exchange): Promise<Reply> {
    const cleared = this.#sessionCookie.clear(exchange);
    exchange.response.setHeader("Set-Cookie", cleared["Set-Cookie"]);
    const signedIn = await this.whoIs(exchange);
    exchange.user = signedIn?.identity.user;
    await signedIn?.end();
    return jsonReply({});
  }

  #provider(name: string | null | undefined): OpenIdProvider {
    const provider = this.context.directory.providers.openId.find((one) => one.name === name);
    if (provider) return provider;
    throw new S3Error("InvalidRequest", "No such OpenID provider is configured.");
  }

  async #withKey(exchange: Exchange, accessKey: string, secretKey: string): Promise<Ticket | undefined> {
    const { directory, clock, settings } = this.context;
    const identity = await directory.find(accessKey);
    if (!identity || !isSameSignature(digest(identity.secretKey), digest(secretKey))) {
      throw new AuthError("AccessDenied", "The access key or the secret key is wrong, or the key is disabled.");
    }
    const caller = callerOf(identity, exchange, clock.now(), { framing: "plain" });
    try {
      return await this.#sessions.issue(await this.#tokens.assumeRole(caller, this.#wishes));
    } catch (error) {
      if (!CANNOT_STORE.includes(errorCode(error) ?? "")) throw error;
      return this.#sessions.issueLocal(identity, settings.sessionMs);
    }
  }

  async #attempt(exchange: Exchange, name: string, admit: () => Promise<Ticket | undefined>): Promise<Reply> {
    const forgive = this.#attempts.begin(exchange.clientAddress, name);
    const ticket = await admit().catch((error: unknown) => {
      if ([...CANNOT_STORE, "IDPCommunicationError"].includes(errorCode(error) ?? "")) forgive();
      throw error;
    });
    const signedIn = await this.#sessions.find(ticket?.cookie);
    if (!ticket || !signedIn) throw new AuthError("AccessDenied", "The account changed during the sign-in.");
    forgive();
    exchange.accessKey = signedIn.identity.accessKey;
    exchange.user = signedIn.identity.user;
    return jsonReply({}, this.#sessionCookie.set(exchange, ticket.cookie, ticket.expiresAt - this.context.clock.now()));
  }
}
