/** Replies are built as strings. `field` is the only way for text to get in, and it escapes. */
import type { Reply, ReplyHeaders } from "../../http/reply.ts";

export const XML_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n';
const NAMESPACE = "http://s3.amazonaws.com/doc/2006-03-01/";
const NEEDS_ESCAPE = /[&<>]|[^ -\ufffd]/;
const ALL_ESCAPES = new RegExp(NEEDS_ESCAPE, "g");
const ENTITIES: Readonly<Record<string, string>> = { "&": "&amp;", "<": "&lt;", ">": "&gt;" };

/**
 * Control characters become character references, as on AWS. XML 1.0 allows only tab and the line ends even so,
 * which is why `Bun.XML.stringify` cannot list every key, and why listings offer `encoding-type=url`.
 */
export function escapeXml(text: string): string {
  if (!NEEDS_ESCAPE.test(text)) return text;
  return text.replace(ALL_ESCAPES, (mark) => ENTITIES[mark] ?? `&#x${mark.charCodeAt(0).toString(16)};`);
}

/** An element that holds text. Nothing when there is no value. */
export function field(name: string, value: string | number | boolean | undefined): string {
  if (value === undefined) return "";
  return `<${name}>${typeof value === "string" ? escapeXml(value) : value}</${name}>`;
}

export function timeField(name: string, time: number): string {
  return `<${name}>${new Date(time).toISOString()}</${name}>`;
}

/** An element that holds other elements. */
export function group(name: string, ...children: string[]): string {
  return `<${name}>${children.join("")}</${name}>`;
}

export function each<Item>(items: readonly Item[], render: (item: Item) => string): string {
  let xml = "";
  for (const item of items) xml += render(item);
  return xml;
}

/** The outermost element of a successful reply. */
export function root(name: string, ...children: string[]): string {
  return `<${name} xmlns="${NAMESPACE}">${children.reduce((xml, child) => xml + child, "")}</${name}>`;
}

export function xmlReply(xml: string, headers: ReplyHeaders = {}): Reply {
  headers["Content-Type"] = "application/xml";
  return { status: 200, headers, body: XML_DECLARATION + xml };
}
