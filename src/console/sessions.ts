/**
 * A console session is a session of STS, so every node knows it and whatever revokes sessions ends it. Promises:
 * - The cookie holds no secret key, and S3 does not take it.
 * - Credentials from STS do not make a cookie: its proof needs the session's seed, which never leaves the servers.
 * - Somebody who signed in with a key acts as that key, and only while it works and keeps its secret.
 */
import { createHmac, randomBytes } from "node:crypto";
import { errorCode } from "../common/errors.ts";
import { isSameSignature } from "../iam/checks.ts";
import type { Directory } from "../iam/directory/directory.ts";
import type { Session } from "../iam/directory/model.ts";
import type { Identity } from "../iam/keyring.ts";
import type { Grant } from "../iam/sts.ts";

const LOCAL_PREFIX = "local.";
const LOCAL_SESSION_MS = 3600_000;
const MAX_LOCAL_SESSIONS = 1000;

export interface SignedIn {
  /** Signs their requests. */
  identity: Identity;
  /** When that is the session itself, as it is for people from LDAP and OpenID. */
  sessionToken?: string;
  end(): Promise<void>;
}

export interface Ticket {
  cookie: string;
  expiresAt: number;
}

function proofOf({ seed }: Session, { secretKey }: Identity): string {
  return createHmac("sha256", seed).update(`console ${secretKey}`).digest("hex");
}

function unlessInvalid(error: unknown): undefined {
  if (errorCode(error) === "InvalidToken" || errorCode(error) === "ExpiredToken") return undefined;
  throw error;
}

export class ConsoleSessions {
  readonly #local = new Map<string, { accessKey: string; secretKey: string; expiresAt: number }>();

  constructor(private readonly directory: Directory) {}

  async issue({ credentials: { accessKey, sessionToken, expiresAt } }: Grant): Promise<Ticket | undefined> {
    const opened = await this.#open(accessKey, sessionToken);
    return opened && { cookie: [accessKey, sessionToken, opened.proof].join("."), expiresAt };
  }

  /** For when nothing can be stored, which is when an operator most needs to get in. Only this node knows it. */
  issueLocal({ accessKey, secretKey }: Identity, lifetimeMs: number): Ticket {
    const cookie = LOCAL_PREFIX + randomBytes(32).toString("hex");
    const expiresAt = this.directory.context.clock.now() + Math.min(lifetimeMs, LOCAL_SESSION_MS);
    const [oldest] = this.#local.keys();
    if (oldest && this.#local.size >= MAX_LOCAL_SESSIONS) this.#local.delete(oldest);
    this.#local.set(cookie, { accessKey, secretKey, expiresAt });
    return { cookie, expiresAt };
  }

  async find(cookie = ""): Promise<SignedIn | undefined> {
    if (cookie.startsWith(LOCAL_PREFIX)) return this.#findLocal(cookie);
    const [accessKey, token, proof] = cookie.split(".");
    const opened = accessKey && token ? await this.#open(accessKey, token).catch(unlessInvalid) : undefined;
    return opened && isSameSignature(opened.proof, proof ?? "") ? opened.signedIn : undefined;
  }

  async #open(accessKey: string, token: string): Promise<{ signedIn: SignedIn; proof: string } | undefined> {
    const { directory } = this;
    const [own, session] = await Promise.all([directory.find(accessKey, token), directory.sessions.find(accessKey)]);
    if (!own || !session) return undefined;
    const key = session.parent?.accessKey ?? (own.owner.type === "root" ? directory.nameOf(own.owner) : undefined);
    const identity = key === undefined ? own : await directory.find(key);
    if (!identity) return undefined;
    const end = (): Promise<void> => directory.accessKeys.discard([session]);
    const signedIn = { identity, sessionToken: key === undefined ? token : undefined, end };
    return { signedIn, proof: proofOf(session, identity) };
  }

  async #findLocal(cookie: string): Promise<SignedIn | undefined> {
    const held = this.#local.get(cookie);
    if (!held || held.expiresAt <= this.directory.context.clock.now()) return undefined;
    const identity = await this.directory.find(held.accessKey);
    const end = async (): Promise<void> => void this.#local.delete(cookie);
    return identity?.secretKey === held.secretKey ? { identity, end } : undefined;
  }
}
