import { IDENTITY_LDAP, IDENTITY_OPENID } from "../admin/identity/subsystems.ts";
import { AUDIT_FILE, AUDIT_WEBHOOK, LOGGER_WEBHOOK } from "../services/audit/subsystems.ts";
import { API, SCANNER, SITE, STORAGE_CLASS } from "../services/config/server-subsystems.ts";
import type { Subsystem } from "../services/config/subsystem.ts";
import { TARGET_SUBSYSTEMS } from "../services/events/subsystems.ts";

/** Everything that `mc admin config` offers. The command line reads this before it starts, so keep imports light. */
export const SUBSYSTEMS: readonly Subsystem[] = [
  SITE,
  STORAGE_CLASS,
  API,
  SCANNER,
  LOGGER_WEBHOOK,
  AUDIT_WEBHOOK,
  AUDIT_FILE,
  IDENTITY_LDAP,
  IDENTITY_OPENID,
  ...Object.values(TARGET_SUBSYSTEMS),
];
