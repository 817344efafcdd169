/** OpenID Connect's authorization code flow, with PKCE, by which a browser gets the tokens that STS takes. */
import { decodeJwt } from "jose/jwt/decode";
import { errorMessage } from "../../common/errors.ts";
import { digest } from "../directory/model.ts";
import { invalidToken, type OpenIdProvider, unreachable } from "./openid.ts";

const TIMEOUT_MS = 10_000;
const USUAL_SCOPES = ["profile", "email", "groups"];

/** The first three are secrets of one sign-in. */
export interface CodeFlow {
  state: string;
  nonce: string;
  verifier: string;
  redirectUri: string;
}

function endpointOf(document: Record<string, unknown>, name: string): URL {
  const url = URL.parse(String(document[name]));
  if (url && /^https?:$/.test(url.protocol)) return url;
  throw unreachable(`its configuration has no ${name}`);
}

function listOf(value: unknown): unknown[] | undefined {
  return Array.isArray(value) ? value : undefined;
}

export async function authorizationUrl(provider: OpenIdProvider, flow: CodeFlow): Promise<string> {
  const { clientId, claimName, scopes } = provider.settings;
  const { document } = await provider.discover();
  const offered = [...USUAL_SCOPES, claimName].filter((scope) => listOf(document.scopes_supported)?.includes(scope));
  const url = endpointOf(document, "authorization_endpoint");
  const parameters = {
    response_type: "code",
    client_id: clientId,
    redirect_uri: flow.redirectUri,
    scope: [...new Set(["openid", ...(scopes ?? offered)])].join(" "),
    state: flow.state,
    nonce: flow.nonce,
    code_challenge: digest(flow.verifier),
    code_challenge_method: "S256",
  };
  for (const [name, value] of Object.entries(parameters)) url.searchParams.set(name, value);
  return url.href;
}

/** RFC 9207. It comes before `redeemCode`, so that one provider's code is never shown to another. */
export async function checkIssuer(provider: OpenIdProvider, named: string | undefined): Promise<void> {
  const { document, issuer } = await provider.discover();
  if (named === issuer) return;
  if (named !== undefined) throw invalidToken(`the answer came from another issuer than ${issuer}`);
  if (document.authorization_response_iss_parameter_supported === true) {
    throw invalidToken("the answer names no issuer, though this provider's always do");
  }
}

function nonceOf(token: string): unknown {
  try {
    return decodeJwt(token).nonce;
  } catch (error) {
    throw invalidToken(errorMessage(error));
  }
}

/** The token's signature and other claims are still to be checked, as those of any token are. */
export async function redeemCode(
  provider: OpenIdProvider,
  code: string,
  flow: CodeFlow,
): Promise<{ token: string; accessToken?: string }> {
  const { clientId, clientSecret, ca } = provider.settings;
  const { document } = await provider.discover();
  const body = new URLSearchParams({
    grant_type: "authorization_code",
    code,
    redirect_uri: flow.redirectUri,
    code_verifier: flow.verifier,
    client_id: clientId,
  });
  const headers = new Headers({ accept: "application/json" });
  const takesBasic = listOf(document.token_endpoint_auth_methods_supported)?.includes("client_secret_basic") ?? true;
  if (clientSecret && takesBasic) {
    headers.set("authorization", `Basic ${btoa([clientId, clientSecret].map(encodeURIComponent).join(":"))}`);
  } else if (clientSecret) body.set("client_secret", clientSecret);

  const request = { method: "POST", headers, body, signal: AbortSignal.timeout(TIMEOUT_MS), tls: { ca } };
  const answer: Record<string, unknown> = await fetch(endpointOf(document, "token_endpoint"), {
    ...request,
    redirect: "error",
  })
    .then(async (response) => ({ ...((await response.json()) as object) }))
    .catch((error: unknown) => Promise.reject(unreachable(errorMessage(error))));
  const {
    id_token: token,
    access_token: accessToken,
    error = "no ID token",
    error_description: cause = error,
  } = answer;
  if (typeof token !== "string") throw invalidToken(`the provider answered ${JSON.stringify(cause)}`);
  if (nonceOf(token) !== flow.nonce) throw invalidToken("it was issued for another sign-in");
  return { token, accessToken: typeof accessToken === "string" ? accessToken : undefined };
}
