/** A table of calls, defined once, gives an interface, its client and its server. */
import type { Caller, CallOptions } from "./caller.ts";
import type { Call } from "./definitions.ts";
import type { Router } from "./router.ts";

// biome-ignore lint/suspicious/noExplicitAny: only a bound; `Service` recovers each call's exact types.
type Calls = Record<string, Call<any, any>>;

export type Service<Table extends Calls> = {
  [Name in keyof Table]: Table[Name] extends Call<infer Request, infer Reply>
    ? (request: Request) => Promise<Reply>
    : never;
};

/** Builds a service whose every method goes through `invoke`. */
function serviceOf<Table extends Calls>(
  table: Table,
  invoke: (name: keyof Table, call: Table[keyof Table], request: unknown) => Promise<unknown>,
): Service<Table> {
  const methods = Object.entries(table).map(([name, call]) => [
    name,
    (request: unknown): Promise<unknown> => invoke(name, call as Table[keyof Table], request),
  ]);
  return Object.fromEntries(methods) as Service<Table>;
}

export function clientOf<Table extends Calls>(table: Table, caller: Caller, options?: CallOptions): Service<Table> {
  return serviceOf(table, (_name, call, request) => caller.call(call, request, options));
}

/** A service that hands each call to whatever `target` returns at that moment. */
export function forwardTo<Table extends Calls>(table: Table, target: () => Service<Table>): Service<Table> {
  return serviceOf(table, (name, _call, request) => {
    try {
      return target()[name](request);
    } catch (error) {
      return Promise.reject(error);
    }
  });
}

export function serve<Table extends Calls>(
  router: Router,
  table: Table,
  service: Service<Table>,
  subroute?: string,
): void {
  for (const [name, call] of Object.entries(table)) {
    router.onCall(call, (request) => service[name as keyof Table](request), subroute);
  }
}
