export type ErrorDetails = Readonly<Record<string, string | number>>;

/**
 * An expected failure. Its code, message and details survive the trip between threads and nodes.
 * Each layer narrows `Code` to its own list; only the HTTP edge turns codes into statuses.
 */
export class BunkerError<Code extends string = string> extends Error {
  constructor(
    readonly code: Code,
    message: string,
    readonly details: ErrorDetails = {},
  ) {
    super(message);
  }
}

/** The operator asked for something that cannot work. The message names the cause and is printed as it is. */
export class SetupError extends BunkerError<"Setup"> {
  constructor(message: string) {
    super("Setup", message);
  }
}

/** The code of a `BunkerError`, or of a system error such as `ENOENT`. */
export function errorCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === "string" ? code : undefined;
}

export function errorMessage(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** For the outcome of a best-effort step, whose failure something else makes up for. */
export function ignore(): void {}
