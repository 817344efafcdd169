/** Listing and showing access keys and sessions. */
import { mapLimited } from "../../common/lists.ts";
import { isAllowed } from "../../iam/authorize.ts";
import type { Directory } from "../../iam/directory/directory.ts";
import type { AccessKey, Session } from "../../iam/directory/model.ts";
import { AT_ONCE } from "../../iam/directory/records.ts";
import type { Owner } from "../../iam/keyring.ts";
import { authorizeFor } from "../../iam/self-service.ts";
import { S3Error } from "../../s3/errors.ts";
import { type AdminRequest, type AdminRoute, adminRoute } from "../api.ts";
import { invalidAdminArgument } from "../errors.ts";
import { combinedPolicy } from "./account.ts";
import { timeText } from "./fields.ts";
import { dnOf } from "./ldap-names.ts";
import { authorizeAbout, findOwner } from "./owners.ts";
import { identityOf } from "./requests.ts";

type Key = AccessKey | Session;
/** By the name of the owner. */
type Holdings = Map<string, Key[]>;

const LIST = { action: "admin:ListServiceAccounts" } as const;
const LIST_TYPES: ReadonlyMap<string, readonly Key["type"][]> = new Map([
  ["all", ["accessKey", "session"]],
  ["svcacc-only", ["accessKey"]],
  ["sts-only", ["session"]],
  ["users-only", []],
]);

function providerOf({ type }: Owner): "builtin" | "ldap" | "openid" {
  return type === "root" || type === "user" ? "builtin" : type;
}

function readableName({ owner }: Key): string | undefined {
  const claims = owner.type === "openid" ? owner.claims : {};
  return (claims.name ?? claims.preferred_username ?? claims.email)?.[0];
}

export function keyReportRoutes(directory: Directory): AdminRoute[] {
  const { accessKeys, context } = directory;

  function summarize(key: Key): object {
    const lasting = key.type === "accessKey" ? key : undefined;
    return {
      accessKey: key.name,
      parentUser: directory.nameOf(key.owner),
      accountStatus: lasting?.enabled === false ? "off" : "on",
      impliedPolicy: key.policy === undefined,
      name: lasting?.label,
      description: lasting?.description,
      expiration: key.expiresAt === undefined ? undefined : timeText(key.expiresAt),
    };
  }

  function split(keys: Key[], { query }: AdminRequest): { serviceAccounts: object[]; stsKeys: object[] } {
    const types = LIST_TYPES.get(query.get("listType") || "all");
    if (!types) throw invalidAdminArgument(`listType must be one of ${[...LIST_TYPES.keys()].join(", ")}.`);
    const shown = keys.filter((key) => types.includes(key.type)).sort((a, b) => (a.name < b.name ? -1 : 1));
    const now = context.clock.now();
    return {
      serviceAccounts: shown.filter((key) => key.type === "accessKey").map(summarize),
      stsKeys: shown.filter((key) => key.type === "session" && key.expiresAt > now).map(summarize),
    };
  }

  async function keysOf(request: AdminRequest, user: string, isLdap: boolean): Promise<[string, Key[]]> {
    const owner = authorizeAbout(request, user, LIST) ?? (await findOwner(directory, user, isLdap));
    return owner
      ? [directory.nameOf(owner), await accessKeys.ownedBy(owner)]
      : [await dnOf(directory, user, false), []];
  }

  async function everybody(request: AdminRequest, provider: string): Promise<Holdings> {
    // On these very words, `mc` asks again for the caller's own keys.
    if (![LIST.action, "admin:ListUsers" as const].every((action) => isAllowed(request.caller, { action }))) {
      throw new S3Error("AccessDenied", "Access Denied.");
    }
    const records = [...(await context.records.all("keys")), ...(await context.records.all("sessions"))];
    const keys = records.filter((record) => "owner" in record).filter(({ owner }) => providerOf(owner) === provider);
    const orphans = await mapLimited(keys, AT_ONCE, (key) => directory.isOrphan(key));
    const live = keys.filter((_key, at) => !orphans[at]);
    const users = records.filter(({ type }) => type === "user").map(({ name }) => name);
    const keyless = provider === "builtin" ? [directory.nameOf({ type: "root" }), ...users] : [];
    const holdings = Map.groupBy(live, ({ owner }) => directory.nameOf(owner));
    return new Map([...keyless.map((name): [string, Key[]] => [name, []]), ...holdings]);
  }

  async function listBulk(request: AdminRequest, isLdap: boolean): Promise<object> {
    const users = request.query.getAll(isLdap ? "userDNs" : "users");
    const holdings =
      request.query.get("all") === "true"
        ? await everybody(request, isLdap ? "ldap" : "builtin")
        : await mapLimited(users.length > 0 ? users : [""], AT_ONCE, (user) => keysOf(request, user, isLdap));
    return Object.fromEntries([...holdings].map(([name, keys]) => [name, split(keys, request)]));
  }

  async function listOpenId(request: AdminRequest): Promise<object[]> {
    const { query } = request;
    const wanted = query.getAll("users");
    const isOwn = wanted.length === 0 && query.get("all") !== "true";
    const holdings = isOwn ? new Map([await keysOf(request, "", false)]) : await everybody(request, "openid");
    const names = directory.providers.openId.map(({ name }) => name);
    const configs = query.get("allConfigs") === "true" ? names : [query.get("configName") || "_"];
    return configs.map((configName) => ({
      configName,
      users: [...holdings].flatMap(([minioAccessKey, all]) => {
        const keys = all.filter(({ owner }) => owner.type === "openid" && owner.provider === configName);
        const [first] = keys;
        if (first?.owner.type !== "openid") return [];
        const ID = first.owner.claims.sub?.[0] ?? "";
        if (wanted.length > 0 && !wanted.includes(ID) && !wanted.includes(minioAccessKey)) return [];
        return [{ minioAccessKey, ID, readableName: readableName(first), ...split(keys, request) }];
      }),
    }));
  }

  async function show(request: AdminRequest, action: `admin:${string}`): Promise<object> {
    const name = request.query.get("accessKey") || identityOf(request).accessKey;
    const found = (await accessKeys.find(name)) ?? (await directory.sessions.find(name));
    if (name !== identityOf(request).accessKey) authorizeFor(request.caller, found?.owner, { action });
    const key = found ?? (await accessKeys.get(name));
    const { owner } = key;
    const rights = await directory.resolver.rightsOf(owner);
    const openId = owner.type === "openid" && { configName: owner.provider, userID: owner.claims.sub?.[0] };
    return {
      ...summarize(key),
      policy: key.policy ?? JSON.stringify(combinedPolicy(owner, rights?.policies ?? [])),
      userType: key.type === "session" ? "STS" : "Service Account",
      userProvider: providerOf(owner),
      ldapSpecificInfo: { username: rights?.login },
      openIDSpecificInfo: openId ? { ...openId, userIDClaim: "sub", displayName: readableName(key) } : undefined,
    };
  }

  const report = (path: string, read: (request: AdminRequest) => Promise<object>): AdminRoute =>
    adminRoute({
      method: "GET",
      path,
      action: undefined,
      handle: async (request) => request.encrypted(await read(request)),
    });
  const listOne = async (
    request: AdminRequest,
    parameter: string,
    isLdap: boolean,
  ): Promise<ReturnType<typeof split>> =>
    split((await keysOf(request, request.query.get(parameter) ?? "", isLdap))[1], request);

  return [
    report("/list-service-accounts", async (request) => ({
      accounts: (await listOne(request, "user", false)).serviceAccounts,
    })),
    report("/list-access-keys-bulk", (request) => listBulk(request, false)),
    report("/idp/ldap/list-access-keys", (request) => listOne(request, "userDN", true)),
    report("/idp/ldap/list-access-keys-bulk", (request) => listBulk(request, true)),
    report("/idp/openid/list-access-keys-bulk", listOpenId),
    report("/info-service-account", (request) => show(request, LIST.action)),
    report("/info-access-key", (request) => show(request, LIST.action)),
    report("/temporary-account-info", (request) => show(request, "admin:ListTemporaryAccounts")),
  ];
}
