/** Reads replication rules. Whatever is not understood is refused, or it would seem to be in force. */
import type { Rule, Target } from "../../services/replication/settings.ts";
import { invalidArgument, notImplemented, S3Error } from "../errors.ts";
import { MAX_KEY_BYTES, MAX_TAGS } from "../limits.ts";
import { checkTags, parseTag } from "../objects/tags.ts";
import { malformedXml, type XmlElement } from "../xml/input.ts";

const MAX_RULES = 1000;
const MAX_ID_LENGTH = 255;
const MAX_ROLE_LENGTH = 2048;
const AWS_BUCKET = "arn:aws:s3:::";
const SWITCHES = ["DeleteMarkerReplication", "DeleteReplication", "ExistingObjectReplication"];
const ABSENT_OPTIONS = ["Account", "AccessControlTranslation", "EncryptionConfiguration"];

/** A rule before its destination has been looked up. */
export type WrittenRule = Omit<Rule, "target">;

export function parseReplication(configuration: XmlElement): { role?: string; rules: WrittenRule[] } {
  const elements = configuration.only("Role", "Rule").all("Rule");
  if (elements.length === 0 || elements.length > MAX_RULES) throw malformedXml(`it must have 1 to ${MAX_RULES} rules`);
  const role = configuration.value("Role") || undefined;
  if (role && role.length > MAX_ROLE_LENGTH) throw malformedXml(`a Role has at most ${MAX_ROLE_LENGTH} characters`);
  const rules = elements.map(parseRule);
  const twin = rules.find((rule, at) => rules.findIndex(({ id }) => id === rule.id) < at);
  if (twin) throw invalidArgument("ID", twin.id, "Rule ID must be unique. Found same ID for more than one rule");
  // Rules of the older form have no priorities.
  const priorities = rules.flatMap(({ writtenAs, priority }) => (writtenAs === "Prefix" ? [] : priority));
  if (new Set(priorities).size < priorities.length)
    throw new S3Error("InvalidRequest", "Each rule needs a Priority of its own.");
  return { role, rules };
}

/** By the ARN that `mc` got for the target, in the destination or as the role; or by AWS's ARN of its bucket. */
export function targetOf({ destination }: WrittenRule, role: string | undefined, targets: Target[]): Target {
  const ofBucket = targets.filter(({ bucket }) => destination === AWS_BUCKET + bucket);
  const target =
    targets.find(({ arn }) => arn === destination) ??
    (ofBucket.length === 1 ? ofBucket[0] : ofBucket.find(({ arn }) => arn === role));
  if (target) return target;
  const cause =
    ofBucket.length > 1
      ? "several remote targets, so it must be the ARN of one"
      : "no remote target of this bucket. Add one with mc replicate add";
  throw invalidArgument("Bucket", destination, `The destination is that of ${cause}.`);
}

/** Clients write an empty status for one that they were not given. */
function isEnabled(parent: XmlElement | undefined, name: string): boolean | undefined {
  const element = parent?.optional(name)?.only("Status");
  return element?.value("Status") ? element.choice("Status", ["Enabled", "Disabled"]) === "Enabled" : undefined;
}

function parseRule(element: XmlElement): WrittenRule {
  element.only("ID", "Status", "Priority", "Prefix", "Filter", "Destination", "SourceSelectionCriteria", ...SWITCHES);
  const id = element.value("ID") || crypto.randomUUID();
  if (id.length > MAX_ID_LENGTH) throw invalidArgument("ID", id, `An ID may have at most ${MAX_ID_LENGTH} characters.`);
  const status = element.choice("Status", ["Enabled", "Disabled"]);
  if (!status) throw malformedXml("Rule has no Status");
  const priority = element.integer("Priority") ?? 0;
  if (priority < 0) throw invalidArgument("Priority", String(priority), "A Priority cannot be negative.");
  const scope = parseScope(element);
  const criteria = element.optional("SourceSelectionCriteria")?.only("ReplicaModifications", "SseKmsEncryptedObjects");
  const [markers, deletes = false, existing = false] = SWITCHES.map((name) => isEnabled(element, name));
  return {
    id,
    enabled: status === "Enabled",
    priority,
    ...scope,
    ...parseDestination(element.required("Destination")),
    markers: markers ?? scope.writtenAs === "Prefix",
    deletes,
    existing,
    replicaChanges: isEnabled(criteria, "ReplicaModifications") ?? false,
    kms: isEnabled(criteria, "SseKmsEncryptedObjects"),
  };
}

function parseScope(rule: XmlElement): Pick<Rule, "prefix" | "tags" | "writtenAs"> {
  const filter = rule.optional("Filter")?.only("And", "Prefix", "Tag");
  const and = filter?.optional("And")?.only("Prefix", "Tag");
  if (filter?.text.trim() || and?.text.trim()) throw malformedXml("a Filter holds elements, not text");
  // mc writes all three, and leaves those that it does not use empty.
  const holders = [rule, filter, and].flatMap((holder) => holder ?? []);
  const prefixes = holders.flatMap((holder) => holder.optional("Prefix")?.only().text || []);
  const tagElements = holders.flatMap((holder) => holder.all("Tag")).filter(({ children }) => children.length > 0);
  const [prefix] = prefixes;
  if (prefixes.length > 1) throw malformedXml("a Rule has more than one Prefix");
  if (prefix && Buffer.byteLength(prefix) > MAX_KEY_BYTES)
    throw new S3Error("InvalidRequest", `The maximum size of a prefix is ${MAX_KEY_BYTES} bytes.`);
  const tags = tagElements.map(parseTag);
  checkTags(tags, MAX_TAGS);
  const isAnd = tags.length + prefixes.length > 1 || Boolean(and?.optional("Prefix")?.text) || and?.all("Tag").length;
  return { prefix, tags: tags.length > 0 ? tags : undefined, writtenAs: !filter ? "Prefix" : isAnd ? "And" : "Filter" };
}

function parseDestination(element: XmlElement): Pick<Rule, "destination" | "storageClass"> {
  element.only("Bucket", "StorageClass", "Metrics", "ReplicationTime", ...ABSENT_OPTIONS);
  const absent = element.children.find(({ name }) => ABSENT_OPTIONS.includes(name));
  if (absent) throw notImplemented(`${absent.name} in replication rules`);
  if (element.optional("ReplicationTime")?.value("Status") === "Enabled")
    throw notImplemented("ReplicationTime in replication rules");
  const storageClass = element.value("StorageClass") || undefined;
  if (storageClass && !/^[\w-]{1,64}$/.test(storageClass))
    throw new S3Error("InvalidStorageClass", "The storage class is not the name of one.");
  return { destination: element.required("Bucket").text.trim(), storageClass };
}
