/** The admin operations on users, groups and policies that several pages use. */
import { ApiError, admin } from "../client/api.ts";
import type { Desk } from "../hooks.ts";

export interface User {
  name: string;
  isEnabled: boolean;
  policies: string[];
  groups: string[];
}

export function splitNames(names: string): string[] {
  return names.split(",").filter(Boolean);
}

export function statusOf(isEnabled: boolean): string {
  return isEnabled ? "enabled" : "disabled";
}

export async function listUsers(): Promise<User[]> {
  const users = await admin<Record<string, { status: string; policyName: string; memberOf: string[] }>>(
    "GET",
    "list-users",
  );
  return Object.entries(users).map(([name, { status, policyName, memberOf }]) => ({
    name,
    isEnabled: status === "enabled",
    policies: splitNames(policyName),
    groups: memberOf,
  }));
}

export function listPolicies(): Promise<Record<string, object>> {
  return admin("GET", "list-canned-policies");
}

/** Undefined for somebody who may not attach any. */
export async function policiesOnOffer({ may }: Desk): Promise<string[] | undefined> {
  if (!may("admin:UpdatePolicyAssociation")) return undefined;
  return may("admin:ListUserPolicies") ? Object.keys(await listPolicies()).sort() : [];
}

/** Only the differences are sent, so that somebody else's change meanwhile stays. */
export function changesOf(before: string[], after: string[]): { added: string[]; removed: string[] } {
  return {
    added: after.filter((name) => !before.includes(name)),
    removed: before.filter((name) => !after.includes(name)),
  };
}

export async function changePolicies(
  holder: { user: string } | { group: string },
  before: string[],
  after: string[],
): Promise<void> {
  const { added, removed } = changesOf(before, after);
  for (const [verb, policies] of Object.entries({ attach: added, detach: removed })) {
    if (policies.length === 0) continue;
    await admin("POST", `idp/builtin/policy/${verb}`, {}, { ...holder, policies }).catch((error: unknown) => {
      if (!(error instanceof ApiError && error.code === "XMinioAdminPolicyChangeAlreadyApplied")) throw error;
    });
  }
}

/** Adding to a group that does not exist creates it, and removing nobody removes it. */
export function updateMembers(group: string, members: string[], isRemove: boolean): Promise<void> {
  return admin("PUT", "update-group-members", {}, { group, members, isRemove });
}
