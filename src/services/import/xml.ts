/** Just enough to read S3's replies. */
export type Element = Bun.XML.Node;

export function parseElement(text: string): Element {
  return Bun.XML.parse(text.trimStart(), { compact: false });
}

export function elementsIn(parent: Element | undefined, ...names: string[]): Element[] {
  const isWanted = (child: Element["children"][number]): child is Element =>
    typeof child !== "string" && "name" in child && names.includes(child.name);
  return parent?.children.filter(isWanted) ?? [];
}

export function textIn(parent: Element | undefined, name: string): string | undefined {
  return elementsIn(parent, name)[0]
    ?.children.filter((child) => typeof child === "string")
    .join("");
}
