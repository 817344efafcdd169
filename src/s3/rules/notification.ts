/** What a client asks to be told of: the rules of a bucket, and the query of a watcher. */
import { supportFor } from "../../services/events/names.ts";
import { type EventRule, type Interest, parseArn } from "../../services/events/rules.ts";
import { invalidArgument, notImplemented } from "../errors.ts";
import { malformedXml, type XmlElement } from "../xml/input.ts";

const MAX_RULES = 100;
const MAX_ID_LENGTH = 255;
const MAX_FILTER_BYTES = 1024;
const OTHER_DESTINATIONS = ["TopicConfiguration", "CloudFunctionConfiguration", "EventBridgeConfiguration"];

/** Where rules may send events. */
export interface Destinations {
  /** The ends of their ARNs. */
  targets: readonly string[];
  region: string;
}

function parseEvents(names: string[]): string[] {
  for (const name of names) {
    const support = supportFor(name);
    if (support === "unsupported") throw notImplemented(`the event ${name.slice(0, MAX_ID_LENGTH)}`);
    if (support === "unknown") throw invalidArgument("Event", name, "The event is not supported for notifications.");
  }
  return [...new Set(names)];
}

function parseFilter(pairs: [name: string, value: string][]): Pick<Interest, "prefix" | "suffix"> {
  const filter: Pick<Interest, "prefix" | "suffix"> = {};
  for (const [given, value] of pairs) {
    const name = given.toLowerCase();
    if (name !== "prefix" && name !== "suffix") {
      throw invalidArgument("FilterRule.Name", given, "The name of a filter rule must be prefix or suffix.");
    }
    if (name in filter) throw invalidArgument("FilterRule.Name", given, `A filter can have only one ${name}.`);
    if (Buffer.byteLength(value) > MAX_FILTER_BYTES) {
      throw invalidArgument("FilterRule.Name", given, `A ${name} can be at most ${MAX_FILTER_BYTES} bytes long.`);
    }
    filter[name] = value || undefined;
  }
  return filter;
}

function parseTarget(arn: string, { targets, region }: Destinations): string {
  const named = parseArn(arn);
  if (!named) throw invalidArgument("Queue", arn, "The ARN must be of the form arn:minio:sqs:REGION:ID:TYPE.");
  if (region && named.region && named.region !== region) {
    throw invalidArgument("Queue", arn, `The ARN names another region than this server's, ${region}.`);
  }
  if (!targets.includes(named.target)) throw invalidArgument("Queue", arn, "No event target is set up with this ARN.");
  return named.target;
}

function parseRule(element: XmlElement, destinations: Destinations): EventRule {
  const id = element.only("Id", "Queue", "Event", "Filter").value("Id") || undefined;
  if (id && id.length > MAX_ID_LENGTH) throw malformedXml(`an Id is longer than ${MAX_ID_LENGTH} characters`);
  const events = parseEvents(element.all("Event").map(({ text }) => text.trim()));
  if (events.length === 0) throw malformedXml("a QueueConfiguration has no Event");
  const filterRules = element.optional("Filter")?.only("S3Key").optional("S3Key")?.only("FilterRule").children ?? [];
  const filter = parseFilter(
    filterRules.map((rule) => [rule.only("Name", "Value").required("Name").text.trim(), rule.required("Value").text]),
  );
  return { id, events, ...filter, target: parseTarget(element.required("Queue").text.trim(), destinations) };
}

/** Unlike on AWS, rules may overlap: that is how one event reaches several targets. */
export function parseEventRules(document: XmlElement, destinations: Destinations): EventRule[] {
  const other = document.children.find(({ name }) => OTHER_DESTINATIONS.includes(name));
  if (other) throw notImplemented(`${other.name}, as every target is named in a QueueConfiguration`);
  const { children } = document.only("QueueConfiguration");
  if (children.length > MAX_RULES) throw malformedXml(`it has more than ${MAX_RULES} rules`);
  // A rule that is given twice counts once, so that `mc event add --ignore-existing` can be run again.
  const rules = children
    .map((element) => parseRule(element, destinations))
    .filter((rule, at, all) => all.findIndex((other) => Bun.deepEquals(other, rule)) === at);
  const { id } = rules.find((rule, at) => rule.id && rules.findIndex((other) => other.id === rule.id) < at) ?? {};
  if (id) throw invalidArgument("Id", id, "Two rules have this Id.");
  return rules;
}

export function parseInterest(query: URLSearchParams): Interest {
  const pairs = [...query].filter(([name]) => name === "prefix" || name === "suffix");
  return { events: parseEvents(query.getAll("events")), ...parseFilter(pairs) };
}
