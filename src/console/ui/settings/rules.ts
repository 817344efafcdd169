/**
 * A bucket's documents of rules. A rule is edited in place, field by field, so whatever a form does not show stays as
 * it was. The document is read again just before each change, so the other rules are as they are now.
 */
import { send, unlessMissing } from "../client/api.ts";
import { s3 } from "../client/s3.ts";
import { all, element, find, parseXml, textOf, withText, writeXml, type Xml } from "../client/xml.ts";
import { formatBytes } from "../format.ts";

/** Part of a lifecycle configuration, though it travels outside of the document. */
const SETTING_HEADER = "x-amz-transition-default-minimum-object-size";

export interface RuleDocument {
  subresource: "lifecycle" | "notification" | "replication";
  root: string;
  rule: string;
}

async function read(
  bucket: string,
  { subresource, root }: RuleDocument,
): Promise<{ xml: Xml; headers: Record<string, string> }> {
  const response = await send("GET", "s3", { query: { bucket, [subresource]: "" } }).catch(unlessMissing);
  const setting = response?.headers.get(SETTING_HEADER);
  const text = await response?.text();
  // Rules that move nothing show AWS's default. Sent back with a first transition, it would hold small objects back.
  const isChosen = setting !== "all_storage_classes_128K" || text?.includes("Transition>");
  return {
    xml: text === undefined ? element(root) : parseXml(text),
    headers: setting && isChosen ? { [SETTING_HEADER]: setting } : {},
  };
}

export async function listRules(bucket: string, kind: RuleDocument): Promise<Xml[]> {
  return all((await read(bucket, kind)).xml, kind.rule);
}

/** Adds, replaces or removes one. */
export async function changeRule(
  bucket: string,
  kind: RuleDocument,
  before: Xml | undefined,
  after: Xml | undefined,
): Promise<void> {
  const { xml, headers } = await read(bucket, kind);
  const at = before ? xml.children.findIndex((child) => writeXml(child) === writeXml(before)) : xml.children.length;
  if (at < 0) throw new Error("Somebody has changed this rule meanwhile. Open it again.");
  const next = { ...xml, children: xml.children.toSpliced(at, 1, ...(after ? [after] : [])) };
  const query = { bucket, [kind.subresource]: "" };
  const isRemoval = all(next, kind.rule).length === 0 && kind.subresource !== "notification";
  await (isRemoval ? s3("DELETE", query) : s3("PUT", query, { xml: next, headers }));
}

/** Sets the texts at these paths, where they differ from what the rule has. */
export function withTexts(rule: Xml, texts: Record<string, string>): Xml {
  const changed = Object.entries(texts).filter(([path, text]) => textOf(rule, path) !== text);
  return changed.reduce((edited, [path, text]) => withText(edited, path, text), rule);
}

/** The conditions of a lifecycle or replication rule, in whichever of the three forms it has them. */
function conditionsOf(rule: Xml): Xml[] {
  return [...all(rule, "Prefix"), ...((find(rule, "Filter/And") ?? find(rule, "Filter"))?.children ?? [])];
}

export function prefixOf(rule: Xml): string {
  return conditionsOf(rule).find(({ name }) => name === "Prefix")?.text ?? "";
}

export function withPrefix(rule: Xml, prefix: string): Xml {
  if (prefix === prefixOf(rule)) return rule;
  const replaced = (old: string[], next: Xml): Xml =>
    element(rule.name, [...rule.children.filter(({ name }) => !old.includes(name)), next]);
  if (find(rule, "Prefix")) return replaced(["Prefix"], element("Prefix", prefix));
  const others = conditionsOf(rule).filter(({ name }) => name !== "Prefix");
  const conditions = prefix ? [element("Prefix", prefix), ...others] : others;
  return replaced(["Filter"], element("Filter", conditions.length > 1 ? [element("And", conditions)] : conditions));
}

function inWords(path: string): string {
  return path.replace(/\/?(?<!^)[A-Z]/g, (start) => ` ${start.slice(-1).toLowerCase()}`);
}

/** Every value of a rule outside of these paths, in words. */
export function describeOthers(rule: Xml, shown: string[]): string[] {
  const walk = ({ name, text, children }: Xml, parent: string, isFirst: boolean): string[] => {
    const path = parent + name;
    if (name === "Tag") return [`Only with the tag ${children.map((child) => child.text).join(" = ")}`];
    if (name.startsWith("ObjectSize"))
      return [`Only ${name.includes("Less") ? "under" : "over"} ${formatBytes(Number(text))}`];
    if (children.length > 0) return under(children, `${path}/`, isFirst);
    const isShown = isFirst && (shown.includes(path) || /^(Filter\/(And\/)?)?Prefix$/.test(path));
    return isShown || text === "" ? [] : [`${inWords(path)}: ${text}`];
  };
  const under = (children: Xml[], parent: string, isFirst: boolean): string[] =>
    children.flatMap((child) =>
      walk(child, parent, isFirst && children.find(({ name }) => name === child.name) === child),
    );
  return under(rule.children, "", true);
}
