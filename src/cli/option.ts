/** One setting of a command. A table of these gives its parsing, its help and its reference page. */
export interface Option<Value = unknown> {
  /** Without the dashes. */
  flag?: string;
  short?: string;
  /** Without `BUNKER_` or `MINIO_`, strongest first. */
  variables?: readonly string[];
  /** Names the value in the help. Absent for a switch. */
  placeholder?: string;
  help: string;
  /** What holds when it is not set, in words. */
  fallback?: string;
  /** Its value is never shown, and its variables ending in `_FILE` name a file that holds it. */
  secret?: boolean;
  /** Throws an `InvalidValue`. */
  parse(text: string): Value;
}

export type OptionTable = Readonly<Record<string, Option>>;

/** The text of a setting, and where it was found. */
export interface Given {
  text: string;
  /** The flag or variable, as the operator spelled it. */
  source: string;
  /** The file that held the secret. */
  file?: string;
}

export { InvalidValue } from "../common/values.ts";
