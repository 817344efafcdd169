/** Temporary credentials. A session's access key begins with its expiry, so expired ones are known by name alone. */
import { createHmac, randomBytes } from "node:crypto";
import { mapLimited } from "../../common/lists.ts";
import { isSameSignature } from "../checks.ts";
import { AuthError } from "../errors.ts";
import type { DirectoryContext } from "./context.ts";
import { digest, newId, type Session } from "./model.ts";
import { randomText } from "./names.ts";
import { AT_ONCE } from "./records.ts";

const SESSION_KEY = /^BS([0-9A-Z]{7})[0-9A-Z]{11}$/;
/** Removal waits this long past the expiry, for nodes whose clocks are behind. */
const GRACE_MS = 15 * 60_000;

export interface TemporaryCredentials {
  accessKey: string;
  secretKey: string;
  sessionToken: string;
  expiresAt: number;
}

export type SessionTerms = Pick<Session, "owner" | "parent" | "policy" | "expiresAt" | "revokeType">;

/** Undefined when the name is not a session's. */
export function expiryOf(accessKey: string): number | undefined {
  const seconds = SESSION_KEY.exec(accessKey)?.[1];
  return seconds === undefined ? undefined : Number.parseInt(seconds, 36) * 1000;
}

function secretOf(seed: string, token: string): string {
  return createHmac("sha256", seed).update(token).digest("hex").slice(0, 40);
}

export class Sessions {
  constructor(private readonly context: DirectoryContext) {}

  async create(terms: SessionTerms): Promise<TemporaryCredentials> {
    const seconds = Math.floor(terms.expiresAt / 1000);
    const name = `BS${seconds.toString(36).toUpperCase().padStart(7, "0")}${randomText(11)}`;
    const [seed, token, expiresAt] = [newId() + newId(), randomBytes(32).toString("hex"), seconds * 1000];
    const session: Session = { type: "session", name, ...terms, expiresAt, seed, tokenHash: digest(token) };
    await this.context.records.updateUnused("sessions", name, () => session);
    return { accessKey: name, secretKey: secretOf(seed, token), sessionToken: token, expiresAt };
  }

  async find(accessKey: string): Promise<Session | undefined> {
    const isLive = (expiryOf(accessKey) ?? 0) > this.context.clock.now();
    return isLive ? this.context.records.get("sessions", accessKey) : undefined;
  }

  /** Undefined for a session that was revoked, or never existed. */
  async open(accessKey: string, token: string): Promise<{ session: Session; secretKey: string } | undefined> {
    const expiresAt = expiryOf(accessKey);
    if (expiresAt === undefined) {
      throw new AuthError("InvalidToken", "A session token was sent with an access key that is not temporary.");
    }
    if (expiresAt <= this.context.clock.now()) throw new AuthError("ExpiredToken", "The provided token has expired.");
    const session = await this.context.records.get("sessions", accessKey);
    if (!session) return undefined;
    if (isSameSignature(session.tokenHash, digest(token))) return { session, secretKey: secretOf(session.seed, token) };
    throw new AuthError("InvalidToken", "The session token is not the one that came with this access key.");
  }

  async removeExpired(): Promise<void> {
    const { records, clock } = this.context;
    const names = await records.names("sessions");
    const expired = names.filter((name) => (expiryOf(name) ?? Number.POSITIVE_INFINITY) + GRACE_MS < clock.now());
    await mapLimited(expired, AT_ONCE, (name) => records.updateUnused("sessions", name, () => undefined));
  }
}
