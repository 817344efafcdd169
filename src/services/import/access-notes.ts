/** Points out what is moved from MinIO unchanged, and yet grants or denies something else in Bunker. */
import { parsePolicy } from "../../iam/policy/parse.ts";
import { normalizeDn } from "../../iam/providers/dn.ts";
import type { Identities } from "./source.ts";

const ALL_OBJECTS = /^arn:aws:s3:::([^/]+)\/\*$/;
const VARIABLES = /\$\{[^}]*\}/g;

interface Statement {
  Effect?: string;
  Resource?: string | string[];
  Condition?: Record<string, Record<string, unknown>>;
}

export interface AccessNote {
  /** A file of the export, and a name in it. */
  file: string;
  name: string;
  reason: string;
}

function statementsOf(policy: unknown): Statement[] {
  return [(policy as { Statement?: Statement[] } | null | undefined)?.Statement ?? []].flat();
}

/** The buckets whose listing these statements cover in MinIO alone, which asks about `bucket/`. */
function listedThroughObjects(statements: Statement[]): string[] {
  const Statement = statements.map((statement) => ({ ...statement, Condition: undefined }));
  const policy = parsePolicy(JSON.stringify({ Statement }).replace(VARIABLES, "x"));
  const covers = (resource: string): boolean =>
    policy.judge({ action: "s3:ListBucket", resource, principal: {}, facts: () => [] }) !== "none";
  const buckets = statements
    .flatMap(({ Resource = [] }) => Resource)
    .flatMap((arn) => ALL_OBJECTS.exec(arn)?.[1] ?? []);
  return [...new Set(buckets)].filter((bucket) => {
    const name = bucket.replace(VARIABLES, "x");
    return covers(`${name}/`) && !covers(name);
  });
}

function* listingDifferences(statements: Statement[]): Generator<string> {
  for (const [effect, verb] of Object.entries({ Allow: "allows", Deny: "denies" })) {
    for (const bucket of listedThroughObjects(statements.filter(({ Effect }) => Effect === effect))) {
      const arn = `arn:aws:s3:::${bucket}`;
      yield `It no longer ${verb} listing: ${JSON.stringify(`${arn}/*`)} covers only objects. Add ${JSON.stringify(arn)}.`;
    }
  }
}

function* ldapDifferences(statements: Statement[]): Generator<string> {
  if (/aws:username/i.test(JSON.stringify(statements))) {
    yield "For an LDAP user, aws:username is now the DN. Their login is ldap:username.";
  }
  const conditions = statements
    .flatMap(({ Condition = {} }) => Object.entries(Condition))
    .flatMap(([operator, tests]) => (operator.includes("IgnoreCase") ? [] : Object.entries(tests)));
  for (const [key, values] of conditions) {
    for (const value of /^(ldap:(user|groups)|aws:(userid|groups))$/i.test(key) ? [values].flat() : []) {
      const dn = normalizeDn(String(value)) ?? value;
      if (dn !== value) yield `DNs are normalized, so ${JSON.stringify(value)} fits nobody. Add ${JSON.stringify(dn)}.`;
    }
  }
}

function differences(policy: unknown, hasLdap: boolean): string[] {
  try {
    const statements = statementsOf(policy);
    return [...listingDifferences(statements), ...(hasLdap ? ldapDifferences(statements) : [])];
  } catch {
    // The target refuses such a policy, and that is reported.
    return [];
  }
}

export function* accessNotes(identities: Identities): Generator<AccessNote> {
  const entriesOf = (file: string): [string, unknown][] => Object.entries(identities.get(file) ?? {});
  const holders = [...entriesOf("stsuser_mappings.json"), ...entriesOf("group_mappings.json")];
  const hasLdap = holders.some(([name]) => normalizeDn(name) !== undefined);
  for (const file of ["policies.json", "svcaccts.json"]) {
    for (const [name, entry] of entriesOf(file)) {
      const policy = file === "policies.json" ? entry : (entry as { sessionPolicy?: unknown }).sessionPolicy;
      for (const reason of differences(policy, hasLdap)) yield { file, name, reason };
    }
  }
  for (const [name, user] of hasLdap ? entriesOf("users.json") : []) {
    if ((user as { status?: string }).status === "disabled") continue;
    const reason = "MinIO refuses its own users while LDAP is on. In Bunker this one works, and so do their keys.";
    yield { file: "users.json", name, reason };
  }
}

/** Undefined unless it has a `Deny`. */
export function bucketPolicyNote(text: string): string | undefined {
  if (!statementsOf(JSON.parse(text)).some(({ Effect }) => Effect === "Deny")) return undefined;
  return "Its Deny now binds signed requests too, even root's. In MinIO it bound only anonymous ones.";
}
