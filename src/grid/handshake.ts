/**
 * Three frames, in which both sides prove the cluster secret without sending it.
 *
 *   acceptor: nonce
 *   dialer:   nonce, digest of its name, proof, greeting
 *   acceptor: proof, greeting; or one byte for "wrong secret"
 *
 * - A proof covers both nonces, the prover's role and its greeting, so it cannot be replayed, reflected or altered.
 * - A greeting is parsed only after its proof holds. Until then, frames are only cut at fixed offsets.
 * - The dialer proves first, so connecting to a node yields nothing to test guessed secrets against.
 */
import { createHash, createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import { layoutDifference } from "./layout-difference.ts";
import type { Wire } from "./wire.ts";

export const HANDSHAKE_TIMEOUT_MS = 5000;
const WRONG_SECRET = "wrong secret: the nodes do not have the same root credentials";
const MALFORMED = "protocol error: malformed handshake";
const FIELD_BYTES = 32;
const MAX_SHOWN_LAYOUT_LENGTH = 65_536;

/** What a node says of itself. */
export interface Identity {
  name: string;
  /** New at every start, so that a restart can be told from a redial. */
  incarnation: string;
  layoutDigest: string;
  /** Only to explain a mismatch, and cut short if it is huge. */
  layout: string;
}

export interface Greeting extends Identity {
  /** The name under which the sender knows the receiver. Absent if it is none of its peers. */
  to?: string;
  /** Why the sender's own dials to the receiver fail. */
  problem?: string;
}

type Role = "dialer" | "acceptor";

export function newIdentity(name: string, layout: string): Identity {
  return {
    name,
    incarnation: randomBytes(16).toString("hex"),
    layoutDigest: digest(layout),
    layout: layout.slice(0, MAX_SHOWN_LAYOUT_LENGTH),
  };
}

export function digest(text: string): string {
  return createHash("sha256").update(text).digest("hex");
}

/** Why two nodes that share the secret still do not belong together. If one side finds a cause, so does the other. */
export function findConflict(ours: Greeting, theirs: Greeting): string | undefined {
  if (ours.layoutDigest !== theirs.layoutDigest) return layoutDifference(ours.layout, theirs.layout);
  if (ours.to !== undefined && ours.to !== theirs.name) return `wrong address: it leads to ${theirs.name}`;
  if (theirs.to !== undefined && theirs.to !== ours.name) return `wrong address: ${theirs.to} leads to ${ours.name}`;
  if (ours.to === undefined) return `different layout: ${theirs.name} is not a peer of ${ours.name}`;
  if (theirs.to === undefined) return `different layout: ${ours.name} is not a peer of ${theirs.name}`;
  return undefined;
}

export interface DialerEvents {
  greeted(theirs: Greeting): void;
  failed(problem: string): void;
}

/** After either event, the wire must be closed or given a new listener. */
export function greetAsDialer(wire: Wire, secret: string, ours: Greeting, events: DialerEvents): void {
  let nonces: Uint8Array | undefined;
  wire.listen({
    closed: events.failed,
    frame(frame: Uint8Array): void {
      if (nonces) {
        const theirs = unseal(secret, "acceptor", nonces, frame);
        if (typeof theirs === "string") events.failed(theirs);
        else events.greeted(theirs);
      } else if (frame.length === FIELD_BYTES) {
        const nonce = randomBytes(FIELD_BYTES);
        nonces = Buffer.concat([frame, nonce]);
        wire.send(Buffer.concat([nonce, Buffer.from(digest(ours.name), "hex"), seal(secret, "dialer", nonces, ours)]));
      } else {
        events.failed(MALFORMED);
      }
    },
  });
}

export interface AcceptorEvents {
  greeted(theirs: Greeting, answer: (ours: Greeting) => void): void;
  /** The name's digest is only a claim. */
  refused(problem: string, nameDigest: string): void;
  /** The wire has closed, or should be closed. */
  ended(): void;
}

/** A dialer that is turned away closes the wire itself, once it has read why. */
export function greetAsAcceptor(wire: Wire, secret: string, events: AcceptorEvents): void {
  const nonce = randomBytes(FIELD_BYTES);
  let answered = false;
  wire.listen({
    closed: events.ended,
    frame(frame: Uint8Array): void {
      if (answered || frame.length <= 3 * FIELD_BYTES) {
        events.ended();
        return;
      }
      answered = true;
      const nonces = Buffer.concat([nonce, frame.subarray(0, FIELD_BYTES)]);
      const theirs = unseal(secret, "dialer", nonces, frame.subarray(2 * FIELD_BYTES));
      if (typeof theirs === "string") {
        wire.send(Uint8Array.of(0));
        events.refused(theirs, frame.subarray(FIELD_BYTES, 2 * FIELD_BYTES).toHex());
      } else {
        events.greeted(theirs, (ours) => wire.send(seal(secret, "acceptor", nonces, ours)));
      }
    },
  });
  wire.send(nonce);
}

function prove(secret: string, role: Role, nonces: Uint8Array, body: Uint8Array): Buffer {
  return createHmac("sha256", secret).update(`bunker grid v1 ${role}\0`).update(nonces).update(body).digest();
}

function seal(secret: string, role: Role, nonces: Uint8Array, greeting: Greeting): Buffer {
  const body = Buffer.from(JSON.stringify(greeting));
  return Buffer.concat([prove(secret, role, nonces, body), body]);
}

/** The greeting, or the problem with it. */
function unseal(secret: string, role: Role, nonces: Uint8Array, sealed: Uint8Array): Greeting | string {
  const body = sealed.subarray(FIELD_BYTES);
  if (body.length === 0 || !timingSafeEqual(sealed.subarray(0, FIELD_BYTES), prove(secret, role, nonces, body))) {
    return WRONG_SECRET;
  }
  try {
    const greeting: Greeting = JSON.parse(new TextDecoder().decode(body));
    const { name, incarnation, layoutDigest, layout, to = "", problem = "" } = greeting;
    const fields = [name, incarnation, layoutDigest, layout, to, problem];
    return fields.every((field) => typeof field === "string") ? greeting : MALFORMED;
  } catch {
    return MALFORMED;
  }
}
