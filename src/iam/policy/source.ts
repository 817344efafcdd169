/** A policy's JSON with the place of every value, so that a mistake can be pointed at. */
import { type Node, type ParseError, parseTree, printParseErrorCode } from "jsonc-parser";
import { BunkerError } from "../../common/errors.ts";

/** Its details have the `Line` and `Column`, counted from 1, where there is a place. */
export class PolicyError extends BunkerError<"MalformedPolicy"> {
  constructor(message: string, place?: { Line: number; Column: number }) {
    super("MalformedPolicy", message, place);
  }
}

const MAX_QUOTED_LENGTH = 80;

export function quote(text: string): string {
  return JSON.stringify(text.length > MAX_QUOTED_LENGTH ? `${text.slice(0, MAX_QUOTED_LENGTH)}...` : text);
}

function mistakeAt(text: string, offset: number, path: string, cause: string): PolicyError {
  const lines = text.slice(0, offset).split("\n");
  const place = { Line: lines.length, Column: (lines.at(-1)?.length ?? 0) + 1 };
  const where = `line ${place.Line}, column ${place.Column}${path && ` (${path})`}`;
  return new PolicyError(`The policy is wrong at ${where}: ${cause}.`, place);
}

export class Source {
  private constructor(
    private readonly whole: string,
    private readonly node: Node,
    private readonly path: string,
  ) {}

  static parse(text: string): Source {
    if (text.trim() === "") throw new PolicyError("The policy is empty.");
    const errors: ParseError[] = [];
    let root: Node | undefined;
    try {
      root = parseTree(text, errors, { disallowComments: true });
    } catch (error) {
      throw error instanceof RangeError ? new PolicyError("The policy is nested too deeply.") : error;
    }
    const [first] = errors;
    if (root && !first) return new Source(text, root, "");
    const words = first ? printParseErrorCode(first.error).replace(/\B[A-Z]/g, " $&") : "value expected";
    throw mistakeAt(text, first?.offset ?? 0, "", `it is not JSON: ${words.toLowerCase()}`);
  }

  get isObject(): boolean {
    return this.node.type === "object";
  }

  mistake(cause: string): PolicyError {
    return mistakeAt(this.whole, this.node.offset, this.path, cause);
  }

  /** A repeated name is refused: readers disagree on which of the two counts. */
  entries(): { name: string; label: Source; value: Source }[] {
    if (!this.isObject) throw this.mistake("expected an object");
    const seen = new Set<string>();
    return (this.node.children ?? []).map(({ children = [] }) => {
      const [key = this.node, value = this.node] = children;
      const name = String(key.value);
      const label = new Source(this.whole, key, this.path);
      if (seen.has(name)) throw label.mistake(`${quote(name)} appears twice`);
      seen.add(name);
      return { name, label, value: new Source(this.whole, value, this.path ? `${this.path}.${name}` : name) };
    });
  }

  /** Names may be in any case. A null or an empty list counts as absent, which is how MinIO writes absence. */
  fields<Name extends string>(known: readonly Name[]): Partial<Record<Name, Source>> {
    const fields: Partial<Record<Name, Source>> = {};
    for (const { name, label, value } of this.entries()) {
      const field = known.find((candidate) => candidate.toLowerCase() === name.toLowerCase());
      if (field === undefined) throw label.mistake(`${quote(name)} is not one of ${known.join(", ")}`);
      if (fields[field]) throw label.mistake(`${quote(name)} appears twice`);
      if (value.node.type !== "null" && value.items().length > 0) fields[field] = value;
    }
    return fields;
  }

  /** Wherever a policy takes a list, it takes a single value too. */
  items(): Source[] {
    if (this.node.type !== "array") return [this];
    return (this.node.children ?? []).map((child, index) => new Source(this.whole, child, `${this.path}[${index}]`));
  }

  text(): string {
    if (this.node.type !== "string") throw this.mistake("expected a string");
    return this.node.value;
  }

  /** Conditions take numbers and booleans with or without quotes. */
  scalar(): string {
    return this.node.type === "number" || this.node.type === "boolean" ? String(this.node.value) : this.text();
  }
}
