import type { LdapDirectory } from "./ldap.ts";
import type { OpenIdProvider } from "./openid.ts";

/** The outside sources of identity that are configured now. */
export interface Providers {
  ldap: LdapDirectory | undefined;
  openId: readonly OpenIdProvider[];
}
