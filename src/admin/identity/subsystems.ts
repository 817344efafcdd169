/** The settings of LDAP and OpenID, under MinIO's names. */
import { InvalidValue, parseSwitch } from "../../common/values.ts";
import { policyNames } from "../../iam/directory/names.ts";
import { normalizeDn } from "../../iam/providers/dn.ts";
import { enableKey } from "../../services/config/resolve.ts";
import { defineSubsystem } from "../../services/config/subsystem.ts";

function parseAddress(text: string): string {
  if (/^[^\s/@?#]+$/.test(text) && URL.canParse(`ldap://${text}`)) return text;
  throw new InvalidValue("a host, or host:port");
}

function parseBases(text: string): string[] {
  const bases = text.split(/(?<!\\);/).filter((base) => base.trim() !== "");
  const normalized = bases.flatMap((base) => normalizeDn(base) ?? []);
  if (normalized.length === bases.length && bases.length > 0) return normalized;
  throw new InvalidValue("DNs such as ou=people,dc=example,dc=com, separated by semicolons");
}

function filterWith(marks: RegExp, expected: string): (text: string) => string {
  return (text) => {
    if (marks.test(text) && text.split("(").length === text.split(")").length) return text;
    throw new InvalidValue(`an LDAP filter with ${expected}`);
  };
}

function parseUrl(text: string): string {
  if (/^https?:\/\//i.test(text) && URL.canParse(text)) return text;
  throw new InvalidValue("an http or https URL");
}

const text = (help: string) => ({ type: "string", help, parse: String }) as const;
const offSwitch = (help: string) => ({ type: "on|off", help, fallback: "off", parse: parseSwitch }) as const;
const unused = text("Accepted, and not used.");

export const IDENTITY_LDAP = defineSubsystem({
  name: "identity_ldap",
  help: "Signing in with an LDAP directory.",
  keys: {
    enable: enableKey("on"),
    server_addr: { type: "address", help: "The directory, as host:port.", required: true, parse: parseAddress },
    lookup_bind_dn: { ...text("The account that looks up users and groups."), required: true },
    lookup_bind_password: { ...text("Its password."), secret: true },
    user_dn_search_base_dn: {
      type: "list",
      help: "Where users are, separated by ;.",
      required: true,
      parse: parseBases,
    },
    user_dn_search_filter: {
      type: "string",
      help: "Finds one user. %s is the login name.",
      required: true,
      parse: filterWith(/%s/, "%s for the login name, such as (uid=%s)"),
    },
    group_search_base_dn: { type: "list", help: "Where groups are, separated by ;.", parse: parseBases },
    group_search_filter: {
      type: "string",
      help: "Finds a user's groups. %s is the login name, and %d the user's DN.",
      parse: filterWith(/%[sd]/, "%d for the user's DN or %s for the login name, such as (member=%d)"),
    },
    server_starttls: offSwitch("Connect in plain, then switch to TLS."),
    server_insecure: offSwitch("Use no TLS at all."),
    tls_skip_verify: offSwitch("Accept any certificate."),
    user_dn_attributes: unused,
  },
  minioDefaults: { srv_record_name: "" },
});

export const IDENTITY_OPENID = defineSubsystem({
  name: "identity_openid",
  help: "Signing in with OpenID Connect providers.",
  hasTargets: true,
  keys: {
    enable: enableKey("on"),
    config_url: { type: "url", help: "The provider's discovery document.", required: true, parse: parseUrl },
    client_id: { ...text("Tokens must be issued to this client."), required: true },
    client_secret: { ...text("Its secret, which also verifies tokens signed with HMAC."), secret: true },
    role_policy: { type: "csv", help: "Policies for everybody who signs in, in place of a claim.", parse: policyNames },
    claim_name: { ...text("The claim that names a user's policies."), fallback: "policy" },
    claim_prefix: text("Goes before claim_name."),
    claim_userinfo: offSwitch("Also take claims from the provider's UserInfo endpoint."),
    display_name: text("The provider's name on the console's sign-in page."),
    scopes: text("The scopes that the console asks for, separated by commas."),
    redirect_uri: text("The console's /oauth_callback, as the provider knows it."),
    redirect_uri_dynamic: text("With on, the callback is at whichever address the browser used."),
  },
  minioDefaults: { vendor: "", keycloak_realm: "", keycloak_admin_url: "", user_readable_claim: "", user_id_claim: "" },
});
