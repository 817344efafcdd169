import type { Clock } from "../common/clock.ts";
import type { Caller } from "./caller.ts";
import { Endpoint } from "./endpoint.ts";
import type { Link, Message } from "./messages.ts";
import type { Router } from "./router.ts";

/** Calls to a router of the same thread. Nothing is serialized, so neither side may change what it has sent. */
export function loopback(router: Router, clock: Clock): Caller {
  let queued: Message[] = [];
  const deliver = (): void => {
    const messages = queued;
    queued = [];
    endpoint.receive(messages);
  };
  const link: Link = {
    send(message): number {
      if (queued.push(message) === 1) queueMicrotask(deliver);
      return 0;
    },
  };
  // A message's kind says which side it is for, so one endpoint can be both.
  const endpoint: Endpoint = new Endpoint(link, router, clock, "local");
  return endpoint;
}
