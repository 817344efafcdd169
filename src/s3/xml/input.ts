import { isUtf8 } from "node:buffer";
import { errorMessage } from "../../common/errors.ts";
import { S3Error } from "../errors.ts";
import { MAX_XML_DEPTH, MAX_XML_TAGS } from "../limits.ts";

/** Between these marks, `<` is only text. */
const LITERALS = [
  { opener: "<![CDATA[", closer: "]]>" },
  { opener: "<!--", closer: "-->" },
  { opener: "<?", closer: "?>" },
] as const;

/** An element of a request, without what S3 gives no meaning: namespaces, attributes and comments. */
export class XmlElement {
  constructor(
    readonly name: string,
    /** As written, spaces included: a key may begin or end with them. */
    readonly text: string,
    readonly children: readonly XmlElement[],
  ) {}

  all(name: string): XmlElement[] {
    return this.children.filter((child) => child.name === name);
  }

  optional(name: string): XmlElement | undefined {
    const found = this.all(name);
    if (found.length > 1) throw malformedXml(`${this.name} holds more than one ${name}`);
    return found[0];
  }

  required(name: string): XmlElement {
    const found = this.optional(name);
    if (!found) throw malformedXml(`${this.name} has no ${name}`);
    return found;
  }

  /** The trimmed text of a child that may be absent. */
  value(name: string): string | undefined {
    return this.optional(name)?.text.trim();
  }

  choice<const Choice extends string>(name: string, choices: readonly Choice[]): Choice | undefined {
    const text = this.value(name);
    const choice = choices.find((candidate) => candidate === text);
    if (text !== undefined && choice === undefined) throw malformedXml(`${name} must be ${choices.join(" or ")}`);
    return choice;
  }

  integer(name: string): number | undefined {
    const text = this.value(name);
    if (text !== undefined && !/^-?\d{1,15}$/.test(text)) throw malformedXml(`${name} must be a whole number`);
    return text === undefined ? undefined : Number(text);
  }

  boolean(name: string): boolean | undefined {
    const text = this.value(name)?.toLowerCase();
    if (text !== undefined && text !== "true" && text !== "false") throw malformedXml(`${name} must be true or false`);
    return text === undefined ? undefined : text === "true";
  }

  /** Refuses other children. In a setting, one that is misspelt must not be taken for one that was left out. */
  only(...names: string[]): this {
    const other = this.children.find((child) => !names.includes(child.name));
    if (other) throw malformedXml(`${this.name} cannot hold ${other.name}`);
    return this;
  }
}

export function malformedXml(cause: string): S3Error {
  return new S3Error("MalformedXML", `The XML you provided is not valid: ${cause}.`);
}

export function parseXml(bytes: Uint8Array, rootName: string): XmlElement {
  const text = decode(bytes);
  checkMarkup(text);
  const element = toElement(parseTree(text), 1);
  if (element.name !== rootName) throw malformedXml(`the outermost element must be ${rootName}`);
  return element;
}

/** Editors convert a file to UTF-8 and leave its declaration, so that counts only for what is not UTF-8. */
function encodingOf(bytes: Uint8Array): string {
  if (isUtf8(bytes)) return "utf-8";
  const start = Buffer.from(bytes.subarray(0, 200)).toString("latin1");
  return /^\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w-]+)/.exec(start)?.[1] ?? "utf-8";
}

function decode(bytes: Uint8Array): string {
  const byteOrderMark = bytes.subarray(0, 2).toHex();
  const encoding = byteOrderMark === "fffe" ? "utf-16le" : byteOrderMark === "feff" ? "utf-16be" : encodingOf(bytes);
  try {
    return new TextDecoder(encoding as Bun.Encoding, { fatal: true }).decode(bytes).trimStart();
  } catch {
    throw malformedXml(`it is not ${encoding.toUpperCase()} text`);
  }
}

/** Refuses, before any tree is built, the two things that make a small body a large tree. */
function checkMarkup(text: string): void {
  let tags = 0;
  for (let at = text.indexOf("<"); at >= 0; at = text.indexOf("<", at + 1)) {
    if (++tags > MAX_XML_TAGS) throw malformedXml(`it has more than ${MAX_XML_TAGS} tags`);
    if (text.startsWith("<!DOCTYPE", at)) throw malformedXml("a DTD is not allowed");
    const literal = LITERALS.find(({ opener }) => text.startsWith(opener, at));
    if (literal) at = text.indexOf(literal.closer, at + literal.opener.length);
    if (at < 0) return;
  }
}

function parseTree(text: string): Bun.XML.Node {
  try {
    return Bun.XML.parse(text, { compact: false });
  } catch (error) {
    throw malformedXml(errorMessage(error));
  }
}

function toElement(node: Bun.XML.Node, depth: number): XmlElement {
  if (depth > MAX_XML_DEPTH) throw malformedXml(`it is nested more than ${MAX_XML_DEPTH} deep`);
  const children: XmlElement[] = [];
  let text = "";
  for (const child of node.children) {
    if (typeof child === "string") text += child;
    else if ("name" in child) children.push(toElement(child, depth + 1));
  }
  return new XmlElement(node.name.slice(node.name.indexOf(":") + 1), text, children);
}
