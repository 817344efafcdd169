import type { Log } from "../../common/log.ts";
import type { Directory } from "../../iam/directory/directory.ts";
import { type AdminRequest, type AdminRoute, adminRoute } from "../api.ts";
import { invalidAdminArgument } from "../errors.ts";
import { zipReply } from "../zip.ts";
import { accessKeyRoutes } from "./access-keys.ts";
import { type AccountSources, accountRoute } from "./account.ts";
import { exportIdentities } from "./export.ts";
import { type ImportResult, importIdentities } from "./import.ts";
import { readExport } from "./import-file.ts";
import { keyReportRoutes } from "./key-reports.ts";
import { policyRoutes } from "./policies.ts";
import { type ProviderConfigSources, providerConfigRoutes } from "./provider-config.ts";
import { identityOf } from "./requests.ts";
import { groupRoutes, userRoutes } from "./users.ts";

const MAX_IMPORT_BYTES = 64 * 1024 * 1024;

export interface IdentitySources extends AccountSources, Omit<ProviderConfigSources, "providers"> {
  log: Log;
}

export function identityRoutes(directory: Directory, sources: IdentitySources): AdminRoute[] {
  const importFrom = async (request: AdminRequest): Promise<ImportResult> =>
    importIdentities(directory, readExport(await request.body(MAX_IMPORT_BYTES)), identityOf(request), sources.log);

  return [
    ...userRoutes(directory),
    ...groupRoutes(directory),
    ...policyRoutes(directory),
    ...accessKeyRoutes(directory),
    ...keyReportRoutes(directory),
    ...providerConfigRoutes({ ...sources, providers: directory.providers }),
    accountRoute(directory, sources),
    adminRoute({
      method: "GET",
      path: "/export-iam",
      action: "admin:ExportIAM",
      handle: async () => zipReply(await exportIdentities(directory)),
    }),
    adminRoute({
      method: "PUT",
      path: "/import-iam-v2",
      action: "admin:ImportIAM",
      handle: async (request) => request.json(await importFrom(request)),
    }),
    adminRoute({
      method: "PUT",
      path: "/import-iam",
      action: "admin:ImportIAM",
      // This older route has no report, so what was passed over must be an error.
      async handle(request): Promise<void> {
        const [first] = Object.values((await importFrom(request)).failed).flat();
        if (first) throw invalidAdminArgument(`Not all was imported. ${JSON.stringify(first.name)}: ${first.cause}`);
      },
    }),
  ];
}
