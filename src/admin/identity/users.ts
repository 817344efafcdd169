/** `mc admin user` and `mc admin group`. */
import type { Directory } from "../../iam/directory/directory.ts";
import { groupsOf } from "../../iam/directory/groups.ts";
import type { User } from "../../iam/directory/model.ts";
import { authorizeFor } from "../../iam/self-service.ts";
import { type AdminRequest, type AdminRoute, adminRoute, parseJsonObject } from "../api.ts";
import { invalidAdminArgument } from "../errors.ts";
import { Fields, parseStatus, statusOf, timeText } from "./fields.ts";
import { encryptedFields, identityOf } from "./requests.ts";

function refuseSelf(request: AdminRequest, name: string, verb: string): void {
  const { owner } = identityOf(request);
  if (owner.type === "user" && owner.name === name) throw invalidAdminArgument(`Users cannot ${verb} themselves.`);
}

function describe(user: User, memberOf: string[]): object {
  return { status: statusOf(user), policyName: user.policies.join(","), memberOf, updatedAt: timeText(user.updatedAt) };
}

export function userRoutes({ users, context }: Directory): AdminRoute[] {
  async function add(request: AdminRequest): Promise<void> {
    const name = request.required("accessKey");
    const identity = identityOf(request);
    const isOwnSecret = identity.kind === "user" && identity.accessKey === name;
    authorizeFor(request.caller, isOwnSecret ? identity.owner : undefined, { action: "admin:CreateUser" });
    const body = await encryptedFields(request);
    const [secretKey, enabled] = [body.text("secretKey") ?? "", body.status("status") ?? true];
    if (!enabled) refuseSelf(request, name, "disable");
    if (body.text("policy")) throw invalidAdminArgument("Add the user first, and then attach policies.");
    await (isOwnSecret ? users.changeSecret(name, identity.secretId, secretKey) : users.put(name, secretKey, enabled));
  }

  async function setStatus(request: AdminRequest): Promise<void> {
    const enabled = parseStatus(request.required("status"));
    await request.authorize(enabled ? "admin:EnableUser" : "admin:DisableUser");
    const name = request.required("accessKey");
    if (!enabled) refuseSelf(request, name, "disable");
    await users.change(name, () => ({ enabled }));
  }

  return [
    adminRoute({ method: "PUT", path: "/add-user", action: undefined, handle: add }),
    adminRoute({ method: "PUT", path: "/set-user-status", action: undefined, handle: setStatus }),
    adminRoute({
      method: "DELETE",
      path: "/remove-user",
      action: "admin:DeleteUser",
      async handle(request): Promise<void> {
        refuseSelf(request, request.required("accessKey"), "remove");
        await users.remove(request.required("accessKey"));
      },
    }),
    adminRoute({
      method: "GET",
      path: "/list-users",
      action: "admin:ListUsers",
      async handle(request) {
        const groupIds = new Set((await context.records.all("groups")).map(({ id }) => id));
        const memberOf = ({ groups }: User): string[] =>
          groups.flatMap(({ id, name }) => (groupIds.has(id) ? name : []));
        const described = (await users.list()).map((user) => [user.name, describe(user, memberOf(user))]);
        return request.encrypted(Object.fromEntries(described));
      },
    }),
    adminRoute({
      method: "GET",
      path: "/user-info",
      action: undefined,
      async handle(request) {
        const name = request.required("accessKey");
        const { owner } = identityOf(request);
        const isSelf = owner.type === "user" && owner.name === name;
        authorizeFor(request.caller, isSelf ? owner : undefined, { action: "admin:GetUser" });
        const user = await users.get(name);
        const memberOf = (await groupsOf(context.records, user)).map((group) => group.name);
        return request.json(describe(user, memberOf));
      },
    }),
  ];
}

export function groupRoutes({ groups, context }: Directory): AdminRoute[] {
  /** Removing no members means removing the group. */
  async function updateMembers(request: AdminRequest): Promise<void> {
    const body = new Fields(parseJsonObject(await request.body()));
    const isRemove = body.values.isRemove === true;
    await request.authorize(isRemove ? "admin:RemoveUserFromGroup" : "admin:AddUserToGroup");
    const [name, members] = [body.text("group") ?? "", body.list("members")];
    if (!isRemove) await groups.add(name, members);
    else await (members.length > 0 ? groups.removeMembers(name, members) : groups.remove(name));
  }

  async function setStatus(request: AdminRequest): Promise<void> {
    const enabled = parseStatus(request.required("status"));
    await request.authorize(enabled ? "admin:EnableGroup" : "admin:DisableGroup");
    await groups.change(request.required("group"), () => ({ enabled }));
  }

  return [
    adminRoute({ method: "PUT", path: "/update-group-members", action: undefined, handle: updateMembers }),
    adminRoute({ method: "PUT", path: "/set-group-status", action: undefined, handle: setStatus }),
    adminRoute({
      method: "GET",
      path: "/groups",
      api: "ListGroups",
      action: "admin:ListGroups",
      handle: async (request) => request.json(await context.records.names("groups")),
    }),
    adminRoute({
      method: "GET",
      path: "/group",
      api: "GetGroup",
      action: "admin:GetGroup",
      async handle(request) {
        const group = await groups.get(request.required("group"));
        const { name, policies, updatedAt } = group;
        const members = await groups.members(group);
        const status = statusOf(group);
        return request.json({ name, status, members, policy: policies.join(","), updatedAt: timeText(updatedAt) });
      },
    }),
  ];
}
