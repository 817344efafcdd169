/** `mc admin policy`, and `mc idp ldap policy`. */
import type { Directory } from "../../iam/directory/directory.ts";
import { policyNames } from "../../iam/directory/names.ts";
import type { HolderName } from "../../iam/directory/policies.ts";
import { decodePolicy, MAX_POLICY_FILE_BYTES } from "../../iam/policy/parse.ts";
import { type AdminRoute, adminRoute } from "../api.ts";
import { AdminError, invalidAdminArgument } from "../errors.ts";
import { policyEntities } from "./entities.ts";
import { timeText } from "./fields.ts";
import { dnOf, ldapOf, notInLdap } from "./ldap-names.ts";
import { encryptedFields } from "./requests.ts";

export function policyRoutes(directory: Directory): AdminRoute[] {
  const { policies } = directory;
  return [
    adminRoute({
      method: "PUT",
      path: "/add-canned-policy",
      action: "admin:CreatePolicy",
      handle: async (request): Promise<void> =>
        policies.put(request.required("name"), decodePolicy(await request.body(MAX_POLICY_FILE_BYTES))),
    }),
    adminRoute({
      method: "DELETE",
      path: "/remove-canned-policy",
      action: "admin:DeletePolicy",
      handle: (request) => policies.remove(request.required("name")),
    }),
    adminRoute({
      method: "GET",
      path: "/list-canned-policies",
      action: "admin:ListUserPolicies",
      handle: async (request) => request.json(await policyDocuments(directory)),
    }),
    adminRoute({
      method: "GET",
      path: "/info-canned-policy",
      action: "admin:GetPolicy",
      async handle(request) {
        const { name, text, createdAt, updatedAt } = await policies.get(request.required("name"));
        const dates = createdAt > 0 && { CreateDate: timeText(createdAt), UpdateDate: timeText(updatedAt) };
        const Policy = JSON.parse(text);
        return request.json(request.query.get("v") === "2" ? { PolicyName: name, Policy, ...dates } : Policy);
      },
    }),
    adminRoute({
      method: "PUT",
      path: "/set-user-or-group-policy",
      action: "admin:AttachUserOrGroupPolicy",
      async handle(request): Promise<void> {
        const name = request.required("userOrGroup");
        const names = policyNames(request.query.get("policyName"));
        const holder = { name, isGroup: request.query.get("isGroup") === "true", isLdap: name.includes("=") };
        await policies.replace(await resolve(directory, holder, names.length > 0), names);
      },
    }),
    ...[false, true].flatMap((isLdap) => [
      associationRoute(directory, isLdap, "attach"),
      associationRoute(directory, isLdap, "detach"),
      adminRoute({
        method: "GET",
        path: `/idp/${isLdap ? "ldap" : "builtin"}/policy-entities`,
        action: "admin:ListUserPolicies",
        async handle(request) {
          await request.authorize("admin:ListUsers");
          await request.authorize("admin:ListGroups");
          return request.encrypted(await policyEntities(directory, isLdap, request.query));
        },
      }),
    ]),
  ];
}

export async function policyDocuments({ policies }: Directory): Promise<Record<string, unknown>> {
  return Object.fromEntries((await policies.list()).map(({ name, text }) => [name, JSON.parse(text)]));
}

async function resolve(directory: Directory, holder: HolderName, mustExist: boolean): Promise<HolderName> {
  if (!holder.isLdap) return holder;
  const dn = await dnOf(directory, holder.name, holder.isGroup);
  if (mustExist && !(await ldapOf(directory).has(dn, holder.isGroup))) throw notInLdap(holder.name, holder.isGroup);
  return { ...holder, name: dn };
}

function associationRoute(directory: Directory, isLdap: boolean, verb: "attach" | "detach"): AdminRoute {
  return adminRoute({
    method: "POST",
    path: `/idp/${isLdap ? "ldap" : "builtin"}/policy/${verb}`,
    action: "admin:UpdatePolicyAssociation",
    async handle(request) {
      const body = await encryptedFields(request);
      const [user, group, names] = [body.text("user"), body.text("group"), body.list("policies")];
      const name = user ?? group;
      if (name === undefined || (user && group) || names.length === 0) {
        throw invalidAdminArgument("Name at least one policy, and either a user or a group.");
      }
      const holder = await resolve(directory, { name, isGroup: !user, isLdap }, verb === "attach");
      const changed = await directory.policies[verb](holder, names);
      if (changed.length === 0) {
        throw new AdminError("XMinioAdminPolicyChangeAlreadyApplied", "That policy change is already in effect.");
      }
      const updatedAt = timeText(directory.context.clock.now());
      return request.encrypted({ [verb === "attach" ? "policiesAttached" : "policiesDetached"]: changed, updatedAt });
    },
  });
}
