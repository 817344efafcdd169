/** The bodies of the requests that change a version's tags and lock. */
import type { Attributes, Tags } from "../../set/objects.ts";

const element = (name: string, content: string): string => `<${name}>${content}</${name}>`;

export function taggingXml(tags: Tags = []): string {
  const tagXml = ([key, value]: Tags[number]): string =>
    element("Tag", element("Key", Bun.escapeHTML(key)) + element("Value", Bun.escapeHTML(value)));
  return element("Tagging", element("TagSet", tags.map(tagXml).join("")));
}

/** Without a retention, it lifts the one that is there. */
export function retentionXml(retention: Attributes["retention"]): string {
  const until = retention && new Date(retention.until).toISOString();
  return element("Retention", until ? element("Mode", retention.mode) + element("RetainUntilDate", until) : "");
}

export function legalHoldXml(isOn: boolean | undefined): string {
  return element("LegalHold", element("Status", isOn ? "ON" : "OFF"));
}
