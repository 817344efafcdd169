/** Reads lifecycle rules. A rule deletes data, so whatever is not understood is refused. */
import { DAY_MS, type Filter, type Rule, type Step } from "../../services/lifecycle/rules.ts";
import { invalidArgument, notImplemented, S3Error } from "../errors.ts";
import { MAX_TAGS } from "../limits.ts";
import { checkTags, parseTag } from "../objects/tags.ts";
import { malformedXml, type XmlElement } from "../xml/input.ts";

const MAX_RULES = 1000;
const MAX_ID_LENGTH = 255;
const MAX_PREFIX_BYTES = 1024;
const MAX_DAYS = 2 ** 31 - 1;
const MAX_KEPT_VERSIONS = 100;
const CONDITIONS = ["Prefix", "Tag", "ObjectSizeGreaterThan", "ObjectSizeLessThan"];
const ACTIONS = ["Expiration", "NoncurrentVersionExpiration", "AbortIncompleteMultipartUpload"];
const MAX_STEPS = 16;
/** MinIO's own. */
const ABSENT_ACTIONS = ["DelMarkerExpiration", "AllVersionsExpiration"];
const ISO_DATE = /^(\d{4}-\d\d-\d\d)(T\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?(Z|[+-]\d\d:\d\d)?$/;

export function parseRules(configuration: XmlElement): Rule[] {
  // MinIO's exports note their time in `ExpiryUpdatedAt`.
  const elements = configuration.only("Rule", "ExpiryUpdatedAt").all("Rule");
  if (elements.length === 0 || elements.length > MAX_RULES) throw malformedXml(`it must have 1 to ${MAX_RULES} rules`);
  const rules = elements.map(parseRule);
  for (const [id, same] of Map.groupBy(rules, (rule) => rule.id)) {
    if (same.length > 1)
      throw invalidArgument("ID", id, "Rule ID must be unique. Found same ID for more than one rule");
  }
  return rules;
}

function parseRule(element: XmlElement): Rule {
  const absent = element.children.find(({ name }) => ABSENT_ACTIONS.includes(name));
  if (absent) throw notImplemented(`${absent.name} in lifecycle rules`);
  element.only("ID", "Status", "Prefix", "Filter", "Transition", "NoncurrentVersionTransition", ...ACTIONS);
  const id = element.value("ID") || crypto.randomUUID();
  if (id.length > MAX_ID_LENGTH) throw invalidArgument("ID", id, `An ID may have at most ${MAX_ID_LENGTH} characters.`);
  const status = element.choice("Status", ["Enabled", "Disabled"]);
  if (!status) throw malformedXml("Rule has no Status");
  const [expiration, noncurrent, abort] = ACTIONS.map((name) => element.optional(name));
  const transitions = parseSteps(element.all("Transition"), parseTransition);
  const noncurrentTransitions = parseSteps(element.all("NoncurrentVersionTransition"), parseNoncurrentTransition);
  if (!expiration && !noncurrent && !abort && !transitions && !noncurrentTransitions) {
    throw new S3Error("InvalidRequest", "At least one action needs to be specified in a rule");
  }
  const rule: Rule = {
    id,
    enabled: status === "Enabled",
    ...parseScope(element),
    expiration: expiration && parseExpiration(expiration),
    noncurrentExpiration: noncurrent && parseNoncurrentExpiration(noncurrent),
    abortUploadDays: abort && parseAbort(abort),
    transitions,
    noncurrentTransitions,
  };
  checkOrder(transitions, rule.expiration);
  checkOrder(noncurrentTransitions, rule.noncurrentExpiration);
  const { tags, sizeAbove, sizeBelow } = rule.filter;
  const byPrefixOnly = abort?.name ?? (rule.expiration?.loneMarkers && "ExpiredObjectDeleteMarker");
  if (byPrefixOnly && (tags ?? sizeAbove ?? sizeBelow) !== undefined) {
    throw new S3Error("InvalidRequest", `${byPrefixOnly} cannot be specified with ${tags ? "Tags" : "Object Size"}.`);
  }
  return rule;
}

function parseScope(rule: XmlElement): Pick<Rule, "filter" | "writtenAs"> {
  const element = rule.optional("Filter")?.only("And", ...CONDITIONS);
  if (element && element.children.length > 1) throw malformedXml("a Filter with several conditions needs And");
  const and = element?.optional("And")?.only(...CONDITIONS);
  if (element?.text.trim() || and?.text.trim()) throw malformedXml("a Filter holds elements, not text");
  if (and?.children.length === 0) throw malformedXml("And has no conditions");
  const filter = element ? parseConditions(and ?? element) : {};
  const prefix = parsePrefix(rule);
  if (prefix === undefined) return { filter, writtenAs: and ? "And" : "Filter" };
  // mc adds an empty Filter to each rule of the older form that it writes back.
  if (Object.values(filter).every((condition) => condition === undefined || condition === "")) {
    return { filter: { prefix }, writtenAs: "Prefix" };
  }
  throw malformedXml("a Rule cannot have both Prefix and Filter");
}

function parsePrefix(parent: XmlElement): string | undefined {
  const prefix = parent.optional("Prefix")?.only().text;
  if (prefix === undefined || Buffer.byteLength(prefix) <= MAX_PREFIX_BYTES) return prefix;
  throw new S3Error("InvalidRequest", `The maximum size of a prefix is ${MAX_PREFIX_BYTES} bytes.`);
}

function parseConditions(element: XmlElement): Filter {
  const tags = element.all("Tag").map(parseTag);
  if (new Map(tags).size < tags.length) throw new S3Error("InvalidRequest", "Duplicate Tag Keys are not allowed.");
  checkTags(tags, MAX_TAGS);
  const sizeAbove = bounded(element, "ObjectSizeGreaterThan", 0, Number.MAX_SAFE_INTEGER);
  const sizeBelow = bounded(element, "ObjectSizeLessThan", 1, Number.MAX_SAFE_INTEGER);
  if (sizeAbove !== undefined && sizeBelow !== undefined && sizeAbove >= sizeBelow) {
    throw new S3Error("InvalidRequest", "ObjectSizeLessThan must be greater than ObjectSizeGreaterThan.");
  }
  return { prefix: parsePrefix(element), tags: tags.length > 0 ? tags : undefined, sizeAbove, sizeBelow };
}

function parseExpiration(element: XmlElement): Rule["expiration"] {
  element.only("Days", "Date", "ExpiredObjectDeleteMarker", "ExpiredObjectAllVersions");
  if (element.boolean("ExpiredObjectAllVersions")) throw notImplemented("ExpiredObjectAllVersions in lifecycle rules");
  const days = bounded(element, "Days", 1, MAX_DAYS);
  const date = parseDate(element.value("Date"));
  const loneMarkers = element.boolean("ExpiredObjectDeleteMarker");
  const given = [days, date, loneMarkers || undefined].filter((value) => value !== undefined).length;
  if (given === 1 || (given === 0 && loneMarkers === false)) return { days, date, loneMarkers };
  throw malformedXml("Expiration must have one of Days, Date and ExpiredObjectDeleteMarker");
}

function parseDate(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const [, day = "", time = "T00:00", zone = "Z"] = ISO_DATE.exec(text) ?? [];
  const date = Date.parse(day + time + zone);
  // JavaScript takes 30 February for a day in March.
  if (Number.isNaN(date) || !new Date(day).toISOString().startsWith(day)) {
    throw malformedXml("Date must be in ISO 8601 format");
  }
  if (date % DAY_MS !== 0) throw invalidArgument("Date", text, "'Date' must be at midnight GMT");
  return date;
}

/** As on MinIO, a count needs no days beside it, and has an older name too. */
function parseNoncurrentExpiration(element: XmlElement): Rule["noncurrentExpiration"] {
  const count = element.optional("MaxNoncurrentVersions")?.name ?? "NewerNoncurrentVersions";
  const days = bounded(element.only("NoncurrentDays", count), "NoncurrentDays", 1, MAX_DAYS);
  const keep = bounded(element, count, 1, MAX_KEPT_VERSIONS);
  if (days === undefined && keep === undefined) throw malformedXml(`${element.name} has no NoncurrentDays`);
  return { days, keep };
}

function parseSteps(
  elements: XmlElement[],
  parseTime: (element: XmlElement) => Omit<Step, "tier">,
): Step[] | undefined {
  if (elements.length > MAX_STEPS) throw malformedXml(`a Rule may have at most ${MAX_STEPS} transitions of each kind`);
  const steps = elements.map((element) => {
    const tier = element.value("StorageClass");
    if (!tier) throw malformedXml(`${element.name} has no StorageClass`);
    return { tier, ...parseTime(element) };
  });
  return steps.length > 0 ? steps : undefined;
}

function parseTransition(element: XmlElement): Omit<Step, "tier"> {
  const days = bounded(element.only("Days", "Date", "StorageClass"), "Days", 0, MAX_DAYS);
  const date = parseDate(element.value("Date"));
  if (date !== undefined && days) throw malformedXml("Transition cannot have both Days and Date");
  // mc writes 0 days by leaving them out.
  return date === undefined ? { days: days ?? 0 } : { date };
}

function parseNoncurrentTransition(element: XmlElement): Omit<Step, "tier"> {
  element.only("NoncurrentDays", "NewerNoncurrentVersions", "StorageClass");
  const days = bounded(element, "NoncurrentDays", 0, MAX_DAYS) ?? 0;
  return { days, keep: bounded(element, "NewerNoncurrentVersions", 1, MAX_KEPT_VERSIONS) };
}

/** Each step of a rule has a tier and a time of its own, before the rule's expiry. */
function checkOrder(steps: Step[] = [], expiry: Pick<Step, "days" | "date"> = {}): void {
  const timeOf = ({ days, date }: typeof expiry): number | undefined => date ?? days;
  const end = timeOf(expiry) ?? Number.POSITIVE_INFINITY;
  const timed = [...steps, expiry].filter((action) => timeOf(action) !== undefined);
  if (new Set(timed.map(({ date }) => date === undefined)).size > 1) {
    throw new S3Error("InvalidRequest", "The transitions and the expiry of a rule must all have Days, or all a Date.");
  }
  if (new Set(steps.map(timeOf)).size < steps.length || new Set(steps.map(({ tier }) => tier)).size < steps.length) {
    throw new S3Error("InvalidRequest", "The transitions of a rule must differ in StorageClass and in time.");
  }
  const late = steps.find((step) => (timeOf(step) ?? 0) >= end);
  if (late) throw invalidArgument("StorageClass", late.tier, "A transition must come before its rule's expiry.");
}

function parseAbort(element: XmlElement): number | undefined {
  element.only("DaysAfterInitiation").required("DaysAfterInitiation");
  return bounded(element, "DaysAfterInitiation", 1, MAX_DAYS);
}

function bounded(parent: XmlElement, name: string, least: number, most: number): number | undefined {
  const value = parent.integer(name);
  if (value === undefined || (value >= least && value <= most)) return value;
  const limit = value < least ? `at least ${least}` : `at most ${most}`;
  throw invalidArgument(name, String(value), `'${name}' in ${parent.name} must be ${limit}.`);
}
