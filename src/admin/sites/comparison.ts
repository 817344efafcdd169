/** Sets what the sites hold side by side, in the form that `mc admin replicate status` reads. */
import { GROUP_FIELD, POLICY_FIELD } from "../../services/sites/identity-fields.ts";
import type { Holding, Inventory } from "../../services/sites/inventory.ts";

export type Entity = "bucket" | "user" | "group" | "policy";

/** One name, by site. A site that lacks it, or did not answer, has nothing. */
type Row = Map<string, Holding | undefined>;

/** By setting: the flag that it is set, the flag that it differs, and its two counters. */
const SETTINGS = {
  tags: ["HasTagsSet", "TagMismatch", "TotalTagsCount", "ReplicatedTags"],
  policy: ["HasPolicySet", "PolicyMismatch", "TotalBucketPoliciesCount", "ReplicatedBucketPolicies"],
  objectLock: ["HasOLockConfigSet", "OLockConfigMismatch", "TotalLockConfigCount", "ReplicatedLockConfig"],
  encryption: ["HasSSECfgSet", "SSEConfigMismatch", "TotalSSEConfigCount", "ReplicatedSSEConfig"],
  quota: ["HasQuotaCfgSet", "QuotaCfgMismatch", "TotalQuotaConfigCount", "ReplicatedQuotaConfig"],
  cors: ["HasCorsCfgSet", "CorsCfgMismatch", "TotalCorsConfigCount", "ReplicatedCorsConfig"],
} as const;

const COUNTERS = {
  bucket: ["TotalBucketsCount", "ReplicatedBuckets"],
  user: ["TotalUsersCount", "ReplicatedUsers", "TotalUserPolicyMappingCount", "ReplicatedUserPolicyMappings"],
  group: ["TotalGroupsCount", "ReplicatedGroups", "TotalGroupPolicyMappingCount", "ReplicatedGroupPolicyMappings"],
  policy: ["TotalIAMPoliciesCount", "ReplicatedIAMPolicies"],
} as const;

type Fields = (field: string) => boolean;

const isAttachment: Fields = (field) => field.startsWith(POLICY_FIELD);

function has(holding: Holding | undefined, fields: Fields): boolean {
  return Object.keys(holding?.hashes ?? {}).some(fields);
}

function differs(row: Row, fields: Fields): boolean {
  const parts = [...row.values()].map((held) => Object.entries(held?.hashes ?? {}).filter(([field]) => fields(field)));
  return new Set(parts.map((part) => JSON.stringify(part.sort()))).size > 1;
}

function isInSync(row: Row): boolean {
  return new Set([...row.values()].map((held) => held?.identity)).size === 1 && !differs(row, () => true);
}

function flagsOf(entity: Entity, row: Row, held: Holding | undefined): object {
  const isHeld = held !== undefined;
  if (entity === "policy") return { HasPolicy: isHeld, PolicyMismatch: !isInSync(row) };
  if (entity === "bucket") {
    const flags = Object.entries(SETTINGS).flatMap(([setting, [isSet, mismatch]]) => [
      [isSet, held?.hashes[setting] !== undefined],
      [mismatch, differs(row, (field) => field === setting)],
    ]);
    // `mc` has no column for the other settings, and takes this flag for any difference.
    const replication = { HasReplicationCfg: isHeld, ReplicationCfgMismatch: !isInSync(row) };
    return { HasBucket: isHeld, ...replication, ...Object.fromEntries(flags) };
  }
  const mapping = { HasPolicyMapping: has(held, isAttachment), PolicyMismatch: differs(row, isAttachment) };
  if (entity === "user") return { HasUser: isHeld, UserInfoMismatch: !isInSync(row), ...mapping };
  return { HasGroup: isHeld, GroupDescMismatch: !isInSync(row), ...mapping };
}

/** Memberships are kept with the users. Here each is a field of its group too. */
function withMembers(inventory: Inventory): Holding[] {
  const holdings = Object.values(inventory);
  const members = new Map<string, [string, string][]>();
  for (const { name, hashes } of holdings) {
    for (const [field, hash] of Object.entries(hashes)) {
      if (!field.startsWith(GROUP_FIELD)) continue;
      const ofGroup = members.get(field) ?? [];
      members.set(field, ofGroup);
      ofGroup.push([`member:${name}`, hash]);
    }
  }
  return holdings.map((held) => {
    const own = held.type === "group" && members.get(GROUP_FIELD + held.name);
    return own ? { ...held, hashes: { ...held.hashes, ...Object.fromEntries(own) } } : held;
  });
}

export class Comparison {
  readonly #rows: Record<Entity, Map<string, Row>> = {
    bucket: new Map(),
    user: new Map(),
    group: new Map(),
    policy: new Map(),
  };

  /** By deployment id. Access keys count as users. */
  constructor(inventories: Map<string, Inventory>) {
    for (const [site, inventory] of inventories) {
      for (const held of withMembers(inventory)) {
        const rows = this.#rows[held.type === "accessKey" ? "user" : held.type];
        const row: Row = rows.get(held.name) ?? new Map([...inventories.keys()].map((id) => [id, undefined]));
        rows.set(held.name, row.set(site, held));
      }
    }
  }

  count(entity: Entity): number {
    return this.#rows[entity].size;
  }

  /** By name and site: of the one that is named, or else of all that differ. */
  details(entity: Entity, only?: string): object {
    const rows = [...this.#rows[entity]].filter(([name, row]) => (only === undefined ? !isInSync(row) : name === only));
    const bySite = (row: Row): object =>
      Object.fromEntries([...row].map(([id, held]) => [id, { DeploymentID: id, ...flagsOf(entity, row, held) }]));
    return Object.fromEntries(rows.map(([name, row]) => [name, bySite(row)]));
  }

  /** How much of each thing the site has, and how much of that is the same everywhere. */
  summary(site: string): Record<string, number> {
    const counts: Record<string, number> = {};
    const count = (entity: Entity, [total, same]: readonly string[], fields?: Fields): void => {
      if (!total || !same) return;
      const rows = [...this.#rows[entity].values()].filter((row) =>
        fields ? has(row.get(site), fields) : row.get(site),
      );
      counts[total] = rows.length;
      counts[same] = rows.filter((row) => (fields ? !differs(row, fields) : isInSync(row))).length;
    };
    for (const [entity, names] of Object.entries(COUNTERS)) {
      count(entity as Entity, names);
      count(entity as Entity, names.slice(2), isAttachment);
    }
    for (const [setting, names] of Object.entries(SETTINGS))
      count("bucket", names.slice(2), (field) => field === setting);
    const versioning = {
      TotalVersioningConfigCount: counts.TotalBucketsCount ?? 0,
      ReplicatedVersioningConfig: counts.ReplicatedBuckets ?? 0,
    };
    return { ...counts, ...versioning };
  }
}
