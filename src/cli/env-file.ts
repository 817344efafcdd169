import { SetupError } from "../common/errors.ts";

/**
 * Reads NAME=value lines as MinIO does: nothing is escaped or expanded, and `#` may be part of a password.
 * `util.parseEnv` would cut such a password short, and skips lines it cannot read.
 * A line may hold a secret, so errors give only its number.
 */
export function parseEnvFile(text: string, path: string): Record<string, string> {
  const variables = new Map<string, string>();
  for (const [index, untrimmed] of text.split("\n").entries()) {
    const line = untrimmed.trim();
    if (line === "" || line.startsWith("#")) continue;
    const refuse = (problem: string): never => {
      throw new SetupError(`${path}, line ${index + 1}: ${problem}.`);
    };

    const [, name, rest = ""] = /^(?:export\s+)?([a-z_][\w.-]*)\s*=(.*)$/is.exec(line) ?? [];
    if (name === undefined) return refuse("expected NAME=value");
    const value = rest.trim();
    const [, quote, quoted] = /^(["'])(.*?)\1(?:\s+#.*)?$/s.exec(value) ?? [];
    if (quote === undefined) {
      if (/^["']/.test(value)) refuse(`the quote that opens the value of ${name} is not closed at its end`);
      if (/^[“”„‘’]/.test(value)) refuse(`the value of ${name} has curly quotes; use straight ones`);
      if (/\s#/.test(rest)) refuse(`put the value of ${name} in quotes, to show whether " #" starts a comment`);
    }
    variables.set(name, quoted ?? value);
  }
  return Object.fromEntries(variables);
}
