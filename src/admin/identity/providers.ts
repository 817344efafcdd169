/** Keeps the LDAP and OpenID providers as the configuration describes them, and tries a new one before it is stored. */
import type { Clock } from "../../common/clock.ts";
import { errorMessage } from "../../common/errors.ts";
import { LdapDirectory } from "../../iam/providers/ldap.ts";
import { OpenIdProvider } from "../../iam/providers/openid.ts";
import type { Providers } from "../../iam/providers/providers.ts";
import type { Configuration } from "../../services/config/configuration.ts";
import { ConfigError, type ValuesOf } from "../../services/config/subsystem.ts";
import { IDENTITY_LDAP, IDENTITY_OPENID } from "./subsystems.ts";

function ldapFrom(values: ValuesOf<typeof IDENTITY_LDAP>, ca: string[] | undefined): LdapDirectory {
  if (!values.group_search_base_dn !== !values.group_search_filter) {
    throw new ConfigError("identity_ldap needs both group_search_base_dn and group_search_filter, or neither.");
  }
  return new LdapDirectory({
    address: values.server_addr,
    transport: values.server_starttls ? "starttls" : values.server_insecure ? "plain" : "tls",
    tls: { ca, rejectUnauthorized: !values.tls_skip_verify },
    bindDn: values.lookup_bind_dn,
    bindPassword: values.lookup_bind_password ?? "",
    userBases: values.user_dn_search_base_dn,
    userFilter: values.user_dn_search_filter,
    groupBases: values.group_search_base_dn ?? [],
    groupFilter: values.group_search_filter,
  });
}

function openIdFrom(
  targets: ReadonlyMap<string, ValuesOf<typeof IDENTITY_OPENID>>,
  ca: string[] | undefined,
  clock: Clock,
): OpenIdProvider[] {
  const providers = [...targets].map(([name, values]) => {
    const client = { configUrl: values.config_url, clientId: values.client_id, clientSecret: values.client_secret };
    const claims = { claimName: (values.claim_prefix ?? "") + values.claim_name, asksUserInfo: values.claim_userinfo };
    const browsers = {
      displayName: values.display_name,
      scopes: values.scopes?.split(/[\s,]+/).filter(Boolean),
      redirectUri: values.redirect_uri,
      followsBrowser: /^(on|true|yes|1)$/i.test(values.redirect_uri_dynamic ?? ""),
    };
    return new OpenIdProvider({ name, ...client, ...claims, ...browsers, rolePolicies: values.role_policy, ca }, clock);
  });
  if (new Set(providers.map((provider) => provider.roleArn(""))).size === providers.length) return providers;
  throw new ConfigError("Only one OpenID provider may go without role_policy, and each role needs its own client_id.");
}

function refuse(error: unknown): never {
  throw new ConfigError(errorMessage(error));
}

/** `authorities` gives the certificates to trust, or undefined for the system's. */
export function followProviders(
  config: Configuration,
  clock: Clock,
  authorities: () => string[] | undefined,
): Providers {
  const providers: Providers = { ldap: undefined, openId: [] };
  config.onChange(IDENTITY_LDAP, () => {
    const values = config.get(IDENTITY_LDAP);
    providers.ldap = values && ldapFrom(values, authorities());
  });
  config.onChange(IDENTITY_OPENID, (targets) => {
    providers.openId = openIdFrom(targets, authorities(), clock);
  });
  config.beforeChange(IDENTITY_LDAP, async (targets) => {
    for (const values of targets.values()) await ldapFrom(values, authorities()).check().catch(refuse);
  });
  config.beforeChange(IDENTITY_OPENID, async (targets) => {
    for (const provider of openIdFrom(targets, authorities(), clock)) {
      // One that is down must not stand in the way of a change to another.
      const isAsBefore = providers.openId.some(({ settings }) => settings.configUrl === provider.settings.configUrl);
      if (!isAsBefore) await provider.discover().catch(refuse);
    }
  });
  return providers;
}
