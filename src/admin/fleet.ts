/** The nodes of the deployment as an admin operation reaches them: this one and its peers, in the same way. */
import { errorMessage } from "../common/errors.ts";
import type { CallOptions } from "../grid/caller.ts";
import type { Call } from "../grid/definitions.ts";
import type { Peer } from "../grid/mesh.ts";
import type { Router } from "../grid/router.ts";
import { serverLabel } from "./metrics/service-metrics.ts";

/** A node that takes longer counts as away. */
const PATIENCE_MS = 3000;

export type NodeAnswer<Reply> = { host: string } & ({ ok: true; reply: Reply } | { ok: false; problem: string });

export interface Service<Request, Reply> {
  /** This node comes first. It never rejects. */
  askAll(request: Request, options?: CallOptions): Promise<NodeAnswer<Reply>[]>;
}

export class Fleet {
  /** `host` is this node's host and port. */
  constructor(
    readonly host: string,
    readonly peers: readonly Peer[],
    readonly router: Router,
  ) {}

  /** Serves a call to the peers, and returns the way to make it of every node. */
  offer<Request, Reply>(
    call: Call<Request, Reply>,
    handle: (request: Request, signal: AbortSignal) => Reply | Promise<Reply>,
  ): Service<Request, Reply> {
    this.router.onCall(call, async (request, { signal }) => handle(request, signal));
    return {
      askAll: (request, options) => {
        const own = (async (): Promise<Reply> => handle(request, options?.signal ?? new AbortController().signal))();
        const ask = (peer: Peer): Promise<NodeAnswer<Reply>> =>
          answerOf(serverLabel(peer.name), peer.call(call, request, { timeoutMs: PATIENCE_MS, ...options }));
        return Promise.all([answerOf(this.host, own), ...this.peers.map(ask)]);
      },
    };
  }
}

export function answerOf<Reply>(host: string, asked: Promise<Reply>): Promise<NodeAnswer<Reply>> {
  return asked.then(
    (reply) => ({ host, ok: true, reply }),
    (error: unknown) => ({ host, ok: false, problem: errorMessage(error) }),
  );
}

export function repliesOf<Reply>(answers: NodeAnswer<Reply>[]): Reply[] {
  return answers.flatMap((answer) => (answer.ok ? [answer.reply] : []));
}

export function problemsOf(answers: NodeAnswer<unknown>[]): string[] {
  return answers.flatMap((answer) => (answer.ok ? [] : [`${answer.host}: ${answer.problem}`]));
}
