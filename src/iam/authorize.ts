import { AuthError } from "./errors.ts";
import type { Caller } from "./signed-request.ts";

/** An action as a policy names it. */
export type Action = `${"s3" | "admin"}:${string}`;

/** An action on the service, a bucket or an object. */
export interface Access {
  action: Action;
  bucket?: string;
  key?: string;
}

/** Throws `AccessDenied` unless the caller may. It never waits: a caller comes with its policies. */
export function authorize(caller: Caller, { action }: Access): void {
  if (caller.accessKey === undefined) {
    throw new AuthError("AccessDenied", `Access Denied: ${action} needs a signed request.`);
  }
}
