/** XML as plain values. A document that is read, changed and written keeps whatever the change did not touch. */

export interface Xml {
  name: string;
  text: string;
  children: Xml[];
}

type Content = string | number | boolean | (Xml | undefined)[];

/** S3 writes the control characters of a key into its error messages, though XML forbids them. */
const FORBIDDEN_REFERENCE = /&#x(1?[0-8bcef]|1[9ad]|fff[ef]);/g;

function fromElement(element: Element): Xml {
  const children = [...element.children].map(fromElement);
  return { name: element.localName, text: children.length > 0 ? "" : element.textContent, children };
}

export function parseXml(text: string): Xml {
  const parsed = new DOMParser().parseFromString(text.replace(FORBIDDEN_REFERENCE, "\ufffd"), "application/xml");
  if (parsed.querySelector("parsererror")) throw new Error("The server's answer is not XML.");
  return fromElement(parsed.documentElement);
}

export function element(name: string, content: Content = []): Xml {
  if (!Array.isArray(content)) return { name, text: String(content), children: [] };
  return { name, text: "", children: content.filter((child) => child !== undefined) };
}

export function writeXml({ name, text, children }: Xml): string {
  const escaped = text.replace(/[&<>\r\u0085\u2028]/g, (mark) => `&#${mark.charCodeAt(0)};`);
  return `<${name}>${escaped}${children.map(writeXml).join("")}</${name}>`;
}

export function all(parent: Xml | undefined, name: string): Xml[] {
  return parent?.children.filter((child) => child.name === name) ?? [];
}

/** The first element at a path such as `Filter/Prefix`. */
export function find(parent: Xml | undefined, path: string): Xml | undefined {
  return path.split("/").reduce((found, name) => all(found, name)[0], parent);
}

export function textOf(parent: Xml | undefined, path: string): string {
  return find(parent, path)?.text ?? "";
}

/** A copy with this text at the path. No text removes the element, and the parents that this leaves empty. */
export function withText(parent: Xml, path: string, text: string): Xml {
  const [name = "", ...rest] = path.split("/");
  const old = find(parent, name);
  const next = rest.length > 0 ? withText(old ?? element(name), rest.join("/"), text) : element(name, text);
  const kept = next.text !== "" || next.children.length > 0 ? [next] : [];
  const children = old
    ? parent.children.flatMap((child) => (child === old ? kept : child))
    : parent.children.concat(kept);
  return { ...parent, children };
}
