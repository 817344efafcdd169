import type { Duplex } from "./caller.ts";
import type { Call, Stream } from "./definitions.ts";

export interface CallContext {
  /** Aborts on cancellation, deadline or disconnect. It is made on first use, so a handler that ignores it pays nothing. */
  readonly signal: AbortSignal;
  /** The calling node's name, or `local` for another thread. */
  readonly peer: string;
}

export type CallHandler<Request, Reply> = (request: Request, context: CallContext) => Reply | Promise<Reply>;
export type StreamHandler<Opening, Up, Down, Result> = (
  opening: Opening,
  stream: Duplex<Down, Up>,
  context: CallContext,
) => Promise<Result>;

interface Route {
  readonly name: string;
  readonly call?: CallHandler<unknown, unknown>;
  readonly stream?: StreamHandler<unknown, unknown, unknown, unknown>;
}

/** The handlers that one thread serves. They are started synchronously, in the order their calls arrive. */
export class Router {
  private readonly routes = new Map<number, Map<string, Route>>();

  onCall<Request, Reply>(
    call: Call<Request, Reply>,
    handler: NoInfer<CallHandler<Request, Reply>>,
    subroute = "",
  ): void {
    this.add(call.id, subroute, { name: call.name, call: handler as Route["call"] });
  }

  onStream<Opening, Up, Down, Result>(
    stream: Stream<Opening, Up, Down, Result>,
    handler: NoInfer<StreamHandler<Opening, Up, Down, Result>>,
    subroute = "",
  ): void {
    this.add(stream.id, subroute, { name: stream.name, stream: handler as Route["stream"] });
  }

  find(id: number, subroute: string): Route | undefined {
    return this.routes.get(id)?.get(subroute);
  }

  private add(id: number, subroute: string, route: Route): void {
    const taken = this.find(id, subroute);
    if (taken) throw new Error(`${route.name} cannot take id ${id}, subroute "${subroute}": ${taken.name} has it`);
    const subroutes = this.routes.get(id) ?? new Map<string, Route>();
    this.routes.set(id, subroutes.set(subroute, route));
  }
}
