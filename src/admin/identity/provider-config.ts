/** `mc idp ldap` and `mc idp openid`: another way to the same settings as `mc admin config`. */
import { decodeText } from "../../common/text-file.ts";
import type { Providers } from "../../iam/providers/providers.ts";
import type { OwnReply } from "../../s3/own-routes.ts";
import type { Configuration } from "../../services/config/configuration.ts";
import { type StoredConfig, storedOf } from "../../services/config/document.ts";
import { assign, reset } from "../../services/config/edits.ts";
import { overrideOf, targetsOf } from "../../services/config/resolve.ts";
import { ConfigError, DEFAULT_TARGET, labelOf, type Subsystem } from "../../services/config/subsystem.ts";
import { parseAssignments, parsePlace } from "../../services/config/text.ts";
import { type AdminRequest, type AdminRoute, adminRoute } from "../api.ts";
import { IDENTITY_LDAP, IDENTITY_OPENID } from "./subsystems.ts";

export interface ProviderConfigSources {
  config: Configuration;
  providers: Providers;
  region(): string;
}

const APPLIED: OwnReply = { status: 200, headers: { "x-minio-config-applied": "true" } };

function routesOf(type: string, subsystem: Subsystem, sources: ProviderConfigSources): AdminRoute[] {
  const { config, providers, region } = sources;
  const known = (stored: StoredConfig): string[] => targetsOf(subsystem, storedOf(stored, subsystem), config.variables);
  const roleOf = (target: string): string | undefined =>
    type === "openid" ? providers.openId.find(({ name }) => name === target)?.roleArn(region()) : undefined;

  function targetOf({ path }: AdminRequest): string {
    return parsePlace([subsystem], `${subsystem.name}:${path.split("/").at(-1)}`).target ?? DEFAULT_TARGET;
  }

  function checkExistence(stored: StoredConfig, target: string, shouldExist: boolean): void {
    if (known(stored).includes(target) === shouldExist) return;
    throw new ConfigError(`${labelOf(subsystem, target)} is ${shouldExist ? "not" : "already"} configured.`);
  }

  async function write(request: AdminRequest, isUpdate: boolean): Promise<OwnReply> {
    const target = targetOf(request);
    const pairs = decodeText(await request.decryptedBody()).replaceAll("\n", " ");
    const assignments = parseAssignments([subsystem], `${labelOf(subsystem, target)} ${pairs}`);
    await config.change((stored) => {
      checkExistence(stored, target, isUpdate);
      for (const assignment of assignments) assign(stored, assignment);
    });
    return APPLIED;
  }

  async function remove(request: AdminRequest): Promise<OwnReply> {
    const target = targetOf(request);
    await config.change((stored) => {
      checkExistence(stored, target, true);
      reset(stored, { subsystem, target, keys: [] });
      if (known(stored).includes(target))
        throw new ConfigError("It is set up by variables. Unset those, or disable it.");
    });
    return APPLIED;
  }

  async function show(request: AdminRequest): Promise<OwnReply> {
    const [name, stored] = [targetOf(request), await config.stored()];
    checkExistence(stored, name, true);
    const info = Object.entries(subsystem.keys).flatMap(([key, { secret }]) => {
      const override = overrideOf(subsystem, name, key, config.variables);
      const value = override?.text ?? storedOf(stored, subsystem).get(name)?.[key];
      return value && !secret ? [{ key, value, isCfg: true, isEnv: override !== undefined }] : [];
    });
    const role = roleOf(name);
    return request.encrypted({ type, name, info: role ? [...info, { key: "roleARN", value: role }] : info });
  }

  async function list(request: AdminRequest): Promise<OwnReply> {
    const names = known(await config.stored());
    const on = config.targets(subsystem);
    return request.encrypted(names.map((name) => ({ type, name, enabled: on.has(name), roleARN: roleOf(name) })));
  }

  const all = { path: `/idp-config/${type}`, action: "admin:ConfigUpdate" } as const;
  const one = { ...all, path: `${all.path}/:name` };
  return [
    adminRoute({ ...all, method: "GET", api: "ListIdpConfig", handle: list }),
    adminRoute({ ...one, method: "GET", api: "GetIdpConfig", handle: show }),
    adminRoute({ ...one, method: "PUT", api: "AddIdpConfig", handle: (request) => write(request, false) }),
    adminRoute({ ...one, method: "POST", api: "UpdateIdpConfig", handle: (request) => write(request, true) }),
    adminRoute({ ...one, method: "DELETE", api: "RemoveIdpConfig", handle: remove }),
  ];
}

export function providerConfigRoutes(sources: ProviderConfigSources): AdminRoute[] {
  return [...routesOf("ldap", IDENTITY_LDAP, sources), ...routesOf("openid", IDENTITY_OPENID, sources)];
}
