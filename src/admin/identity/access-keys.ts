/** Making, changing and ending keys: `mc admin accesskey` and `user svcacct`, and their twins under `mc idp`. */
import type { KeyChanges } from "../../iam/directory/access-keys.ts";
import type { Directory } from "../../iam/directory/directory.ts";
import { randomSecretKey, randomText } from "../../iam/directory/names.ts";
import type { Owner } from "../../iam/keyring.ts";
import { normalizeDn } from "../../iam/providers/dn.ts";
import { authorizeFor, checkGainsNothing } from "../../iam/self-service.ts";
import type { OwnReply } from "../../s3/own-routes.ts";
import { type AdminRequest, type AdminRoute, adminRoute } from "../api.ts";
import { invalidAdminArgument } from "../errors.ts";
import { type Fields, timeText } from "./fields.ts";
import { ldapOf, notInLdap } from "./ldap-names.ts";
import { authorizeAbout, builtInOwner, findOwner, isLdapName } from "./owners.ts";
import { encryptedFields, identityOf } from "./requests.ts";

const NO_CONTENT: OwnReply = { status: 204 };
const GENERATED_KEY_LENGTH = 20;

export function accessKeyRoutes(directory: Directory): AdminRoute[] {
  const { accessKeys, context } = directory;

  function readExpiry(body: Fields, name: string): number | undefined {
    const expiresAt = body.time(name);
    if (expiresAt !== undefined && expiresAt <= context.clock.now())
      throw invalidAdminArgument("The expiry has passed.");
    return expiresAt;
  }

  /** For conditions on how long a key may last. One that never expires lasts longer than any limit. */
  function lifetime(expiresAt: number | undefined): Record<string, number> {
    const seconds = expiresAt === undefined ? Number.MAX_SAFE_INTEGER : (expiresAt - context.clock.now()) / 1000;
    return { "svc:durationseconds": Math.ceil(seconds) };
  }

  /** The directory is asked afresh, so that the key begins with the right groups. */
  async function meetInLdap(name: string): Promise<Owner> {
    const dn = normalizeDn(name);
    const login = dn === undefined ? name : (await directory.ldapPeople.find(dn))?.login;
    if (login === undefined) throw invalidAdminArgument("Name an LDAP user who has never signed in by their login.");
    const entry = await ldapOf(directory).findUser(login);
    if (!entry || entry.dn !== (dn ?? entry.dn)) throw notInLdap(name, false);
    return directory.ldapPeople.remember(entry);
  }

  async function create(request: AdminRequest, isLdap: boolean): Promise<OwnReply> {
    const body = await encryptedFields(request);
    const target = body.text("targetUser") ?? "";
    const expiresAt = readExpiry(body, "expiration");
    const own = authorizeAbout(request, target, { action: "admin:CreateServiceAccount", facts: lifetime(expiresAt) });
    const owner =
      own ??
      (await (isLdap || (await isLdapName(directory, target)) ? meetInLdap(target) : builtInOwner(directory, target)));
    checkGainsNothing(identityOf(request), { owner, expiresAt });

    const accessKey = body.text("accessKey") ?? randomText(GENERATED_KEY_LENGTH);
    const secretKey = body.text("secretKey") ?? randomSecretKey();
    const texts = { label: body.text("name"), description: body.text("description") ?? body.text("comment") };
    await accessKeys.create(accessKey, owner, { secretKey, expiresAt, policy: body.policy("policy"), ...texts });
    return request.encrypted({ credentials: { accessKey, secretKey, expiration: timeText(expiresAt) } });
  }

  async function edit(request: AdminRequest): Promise<OwnReply> {
    const name = request.required("accessKey");
    const body = await encryptedFields(request);
    const given = {
      secretKey: body.text("newSecretKey"),
      enabled: body.status("newStatus"),
      label: body.text("newName"),
      description: body.text("newDescription"),
    };
    const changes: KeyChanges = Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined));
    if (body.values.newPolicy) changes.policy = body.policy("newPolicy");
    if (body.text("newExpiration")) changes.expiresAt = readExpiry(body, "newExpiration");
    const onlyDisables = Bun.deepEquals(changes, { enabled: false }, true);

    const action = "admin:UpdateServiceAccount";
    if (!(await accessKeys.find(name))) await request.authorize(action);
    await accessKeys.get(name);
    await accessKeys.edit(name, changes, (edited) => {
      authorizeFor(request.caller, edited.owner, { action, facts: lifetime(edited.expiresAt) });
      if (!onlyDisables) checkGainsNothing(identityOf(request), edited);
    });
    return NO_CONTENT;
  }

  async function remove(request: AdminRequest): Promise<OwnReply> {
    const name = request.required("accessKey");
    const key = (await accessKeys.find(name)) ?? (await directory.sessions.find(name));
    authorizeFor(request.caller, key?.owner, { action: "admin:RemoveServiceAccount" });
    await accessKeys.discard([key ?? (await accessKeys.get(name))]);
    return NO_CONTENT;
  }

  async function revokeSessions(request: AdminRequest): Promise<OwnReply> {
    const { query, path, caller } = request;
    const user = query.get("user") ?? "";
    const own = authorizeAbout(request, user, { action: "admin:RemoveServiceAccount" });
    const isFull = query.get("fullRevoke") === "true";
    const type = query.get("tokenRevokeType") || (own && (await directory.sessions.find(caller.accessKey))?.revokeType);
    if (!isFull && !type) throw invalidAdminArgument("Revoke either all sessions, or those of one token type.");

    const owner = own ?? (await findOwner(directory, user, path.endsWith("/ldap")));
    const owned = owner ? await accessKeys.ownedBy(owner) : [];
    await accessKeys.discard(owned.filter((key) => key.type === "session" && (isFull || key.revokeType === type)));
    return NO_CONTENT;
  }

  const action = undefined;
  return [
    adminRoute({ method: "PUT", path: "/add-service-account", action, handle: (request) => create(request, false) }),
    adminRoute({
      method: "PUT",
      path: "/idp/ldap/add-service-account",
      action,
      handle: (request) => create(request, true),
    }),
    adminRoute({ method: "POST", path: "/update-service-account", action, handle: edit }),
    adminRoute({ method: "DELETE", path: "/delete-service-account", action, handle: remove }),
    adminRoute({ method: "POST", path: "/revoke-tokens/:provider", action, handle: revokeSessions }),
  ];
}
