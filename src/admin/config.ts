/** `mc admin config`. */
import { decodeText, TextError } from "../common/text-file.ts";
import type { OwnReply } from "../s3/own-routes.ts";
import { type Configuration, MAX_CONFIG_BYTES } from "../services/config/configuration.ts";
import type { StoredConfig } from "../services/config/document.ts";
import { assign, parseReset, render, reset } from "../services/config/edits.ts";
import { variableName } from "../services/config/resolve.ts";
import { ConfigError, type ConfigKey, DEFAULT_TARGET, type Subsystem } from "../services/config/subsystem.ts";
import { COMMENT_KEY, checkKeyName, parseAssignments, parseLines, parsePlace } from "../services/config/text.ts";
import { type AdminRequest, type AdminRoute, adminRoute } from "./api.ts";

const COMMENT: ConfigKey = { type: "sentence", help: "A note for other operators.", parse: String };

async function readText(request: AdminRequest): Promise<string> {
  try {
    return decodeText(await request.decryptedBody(MAX_CONFIG_BYTES));
  } catch (error) {
    throw error instanceof TextError ? new ConfigError(`The configuration ${error.message}.`) : error;
  }
}

/** `mc` refuses help with a field that it does not know. */
function helpFor(subsystems: readonly Subsystem[], query: URLSearchParams): object {
  const name = query.get("subSys");
  if (!name) {
    const keysHelp = subsystems.map(({ name: key, help: description, hasTargets = false }) => ({
      key,
      description,
      multipleTargets: hasTargets,
    }));
    return { keysHelp };
  }
  const { subsystem } = parsePlace(subsystems, name);
  const wanted = query.get("key");
  if (wanted) checkKeyName(subsystem, wanted);
  const asVariables = query.has("env");
  const keysHelp = Object.entries<ConfigKey>({ ...subsystem.keys, ...(!asVariables && { [COMMENT_KEY]: COMMENT }) })
    .filter(([key]) => !wanted || key === wanted)
    .map(([key, { type, help, fallback, required, needsRestart }]) => ({
      key: asVariables ? `MINIO_${variableName(subsystem, DEFAULT_TARGET, key)}` : key,
      description: [help, fallback && `Default: ${fallback}.`, needsRestart && "Needs a restart."]
        .filter(Boolean)
        .join(" "),
      optional: !required,
      type,
    }));
  return { subSys: subsystem.name, description: subsystem.help, multipleTargets: subsystem.hasTargets, keysHelp };
}

export function configRoutes(config: Configuration): AdminRoute[] {
  const { subsystems, variables } = config;

  async function change<Edit>(edits: Edit[], apply: (stored: StoredConfig, edit: Edit) => void): Promise<OwnReply> {
    if (edits.length === 0) throw new ConfigError("The request names no setting.");
    const isApplied = await config.change((stored) => {
      for (const edit of edits) apply(stored, edit);
    });
    return { status: 200, headers: isApplied ? { "x-minio-config-applied": "true" } : {} };
  }

  async function show(request: AdminRequest, name: string | null, purpose: "get" | "export"): Promise<OwnReply> {
    const places = name
      ? [parsePlace(subsystems, name)]
      : subsystems.map((subsystem) => ({ subsystem, target: undefined }));
    const stored = await config.stored();
    return request.encrypted(places.map((place) => render(stored, variables, place, purpose)).join(""));
  }

  async function replace(request: AdminRequest): Promise<void> {
    const text = await readText(request);
    // An export of a deployment that stores nothing is all comments, but an empty file is a mistake.
    if (text.trim() === "") throw new ConfigError("The configuration to import is empty.");
    const assignments = parseAssignments(subsystems, text);
    await config.change((stored) => {
      for (const { name } of subsystems) stored.delete(name);
      for (const assignment of assignments) assign(stored, assignment);
    });
  }

  const action = "admin:ConfigUpdate";
  return [
    adminRoute({
      method: "GET",
      path: "/get-config-kv",
      api: "GetConfigKV",
      action,
      handle: (request) => show(request, request.query.get("key"), "get"),
    }),
    adminRoute({
      method: "PUT",
      path: "/set-config-kv",
      api: "SetConfigKV",
      action,
      handle: async (request) => change(parseAssignments(subsystems, await readText(request)), assign),
    }),
    adminRoute({
      method: "DELETE",
      path: "/del-config-kv",
      api: "DelConfigKV",
      action,
      handle: async (request) =>
        change(
          parseLines(await readText(request), (line) => parseReset(subsystems, line)),
          reset,
        ),
    }),
    adminRoute({
      method: "GET",
      path: "/help-config-kv",
      api: "HelpConfigKV",
      action,
      handle: async ({ json, query }) => json(helpFor(subsystems, query)),
    }),
    adminRoute({
      method: "GET",
      path: "/config",
      api: "GetConfig",
      action,
      handle: (request) => show(request, null, "export"),
    }),
    adminRoute({ method: "PUT", path: "/config", api: "SetConfig", action, handle: replace }),
  ];
}
