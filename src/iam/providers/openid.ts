/** An OpenID Connect provider, whose tokens can be traded for sessions. */
import { hash } from "node:crypto";
import { createRemoteJWKSet, customFetch, errors, type JWTPayload, type JWTVerifyGetKey, jwtVerify } from "jose";
import type { Clock } from "../../common/clock.ts";
import { errorMessage } from "../../common/errors.ts";
import { digest } from "../directory/model.ts";
import { policyNames } from "../directory/names.ts";
import { AuthError } from "../errors.ts";
import type { OpenIdOwner } from "../keyring.ts";
import { JWT_CLAIMS } from "../policy/vocabulary.ts";

const TIMEOUT_MS = 10_000;
const DISCOVERY_KEPT_MS = 3600_000;
/** How soon a token with an unknown key may make us fetch the keys again, as after a rotation. */
const KEYS_COOLDOWN_MS = 5000;

export interface OpenIdSettings {
  name: string;
  configUrl: string;
  clientId: string;
  clientSecret: string | undefined;
  /** The claim that names policies, when there are no `rolePolicies`. */
  claimName: string;
  asksUserInfo: boolean;
  /** What everybody who signs in gets. */
  rolePolicies: string[] | undefined;
  /** Certificates to trust, in place of the system's. */
  ca: string[] | undefined;
  /** The rest is for browsers that sign in to the console. */
  displayName?: string;
  scopes?: string[];
  redirectUri?: string;
  /** The browser comes back to the address at which it began, whatever else is set. */
  followsBrowser?: boolean;
}

export interface Discovery {
  /** As the provider published it. */
  document: Record<string, unknown>;
  issuer: string;
  keys: JWTVerifyGetKey;
}

export interface SignIn {
  owner: OpenIdOwner;
  expiresAt: number;
}

export function invalidToken(cause: string): AuthError {
  return new AuthError("InvalidIdentityToken", `The web identity token is refused: ${cause}.`);
}

export function unreachable(cause: string): AuthError {
  return new AuthError("IDPCommunicationError", `The OpenID provider cannot be used: ${cause}.`);
}

function textsOf(value: unknown): string[] {
  return [value].flat().flatMap((item) => (["string", "number", "boolean"].includes(typeof item) ? String(item) : []));
}

export class OpenIdProvider {
  readonly name: string;
  readonly rolePolicies: string[] | undefined;
  readonly #origin: string;
  #discovery: { found: Promise<Discovery>; until: number } | undefined;

  constructor(
    readonly settings: OpenIdSettings,
    private readonly clock: Clock,
  ) {
    this.name = settings.name;
    this.rolePolicies = settings.rolePolicies;
    this.#origin = digest(`${settings.configUrl} ${settings.clientId}`);
  }

  /** A subject is unique only within its issuer. The name is the one that MinIO gives the same person. */
  ownerOf(
    claims: Record<string, unknown>,
    named: string[] = policyNames(claims[this.settings.claimName]),
  ): OpenIdOwner {
    const kept = JWT_CLAIMS.filter((claim) => claim in claims).map((claim) => [claim, textsOf(claims[claim])]);
    const name = digest(`openid:${claims.sub}:${claims.iss}`);
    const source = { provider: this.name, origin: this.#origin };
    return { type: "openid", name, ...source, policies: this.rolePolicies ?? named, claims: Object.fromEntries(kept) };
  }

  /** A configuration that now points elsewhere does not take over the people of the one before. */
  vouchesFor({ provider, origin }: OpenIdOwner): boolean {
    return provider === this.name && origin === this.#origin;
  }

  /** Only a provider with role policies has one. It is made as MinIO makes it, so clients keep their settings. */
  roleArn(region: string): string | undefined {
    return this.rolePolicies && `arn:minio:iam:${region}::role/${hash("sha1", this.settings.clientId, "base64url")}`;
  }

  /** Asked for when first needed, so that a provider that is down does not keep the server from starting. */
  discover(): Promise<Discovery> {
    const now = this.clock.monotonic();
    if (!this.#discovery || this.#discovery.until <= now) {
      const attempt = { found: this.#fetchDiscovery(), until: now + DISCOVERY_KEPT_MS };
      attempt.found.catch(() => Object.assign(attempt, { until: now }));
      this.#discovery = attempt;
    }
    return this.#discovery.found;
  }

  async signIn(token: string, accessToken: string | undefined): Promise<SignIn> {
    const { clientId, asksUserInfo } = this.settings;
    const discovery = await this.discover();
    const verified = await this.#verify(token, discovery);
    if (![verified.aud, verified.azp].flat().includes(clientId)) throw invalidToken("it was issued to another client");
    if (typeof verified.sub !== "string" || verified.sub === "") throw invalidToken("it names no subject");

    const claims = { ...(asksUserInfo && (await this.#userInfo(discovery, verified, accessToken))), ...verified };
    return { owner: this.ownerOf(claims), expiresAt: (verified.exp ?? 0) * 1000 };
  }

  async #verify(token: string, { issuer, keys }: Discovery): Promise<JWTPayload> {
    const { clientSecret } = this.settings;
    const keyFor: JWTVerifyGetKey = (header, input) =>
      clientSecret && header.alg.startsWith("HS") ? Buffer.from(clientSecret) : keys(header, input);
    const expected = { issuer, requiredClaims: ["exp"], currentDate: new Date(this.clock.now()), clockTolerance: 5 };
    try {
      return (await jwtVerify(token, keyFor, expected)).payload;
    } catch (error) {
      if (error instanceof errors.JWTExpired)
        throw new AuthError("ExpiredToken", "The web identity token has expired.");
      throw error instanceof AuthError ? error : invalidToken(errorMessage(error));
    }
  }

  async #userInfo({ document }: Discovery, { sub }: JWTPayload, accessToken: string | undefined): Promise<object> {
    if (!accessToken || !/^[!-~]+$/.test(accessToken)) {
      throw new AuthError("InvalidParameterValue", "This provider needs a WebIdentityAccessToken as well.");
    }
    const claims = await this.#fetchJson(String(document.userinfo_endpoint), `Bearer ${accessToken}`);
    if (claims.sub !== sub) throw invalidToken("the access token is somebody else's");
    return claims;
  }

  async #fetchDiscovery(): Promise<Discovery> {
    const document = await this.#fetchJson(this.settings.configUrl);
    const { issuer, jwks_uri: keysUrl } = document;
    if (
      typeof issuer !== "string" ||
      typeof keysUrl !== "string" ||
      !/^https?:/.test(keysUrl) ||
      !URL.canParse(keysUrl)
    ) {
      throw unreachable("its configuration has no issuer or no jwks_uri");
    }
    const keys = createRemoteJWKSet(new URL(keysUrl), {
      cooldownDuration: KEYS_COOLDOWN_MS,
      [customFetch]: async (url: string): Promise<Response> => Response.json(await this.#fetchJson(url)),
    });
    return { document, issuer, keys };
  }

  async #fetchJson(url: string, authorization?: string): Promise<Record<string, unknown>> {
    try {
      const headers = { accept: "application/json", ...(authorization && { authorization }) };
      const response = await fetch(url, {
        headers,
        signal: AbortSignal.timeout(TIMEOUT_MS),
        tls: { ca: this.settings.ca },
      });
      if (authorization && response.status === 401) throw invalidToken("the provider does not accept the access token");
      if (!response.ok) throw new Error(`it answered with status ${response.status}`);
      return { ...((await response.json()) as object) };
    } catch (error) {
      if (error instanceof SyntaxError) throw unreachable(`its answer at ${new URL(url).pathname} is not JSON`);
      throw error instanceof AuthError ? error : unreachable(errorMessage(error));
    }
  }
}
