/** Keys that act for an owner, which MinIO also calls service accounts. */
import { mapLimited } from "../../common/lists.ts";
import { IdentityError } from "../errors.ts";
import type { Owner } from "../keyring.ts";
import { parsePolicy } from "../policy/parse.ts";
import type { DirectoryContext } from "./context.ts";
import { type AccessKey, CONSOLE_SESSION, type Session, topics, type User } from "./model.ts";
import { checkNewAccessKey, checkSecretKey, isName } from "./names.ts";
import { AT_ONCE } from "./records.ts";

/** Without the spaces between its parts, as MinIO counts. */
const MAX_POLICY_CHARACTERS = 4096;
const MAX_LENGTHS = { label: 32, description: 256 };

/** What an edit may set. A policy or an expiry that is there but undefined is removed. */
export type KeyChanges = Partial<Pick<AccessKey, "enabled" | "policy" | "expiresAt" | "label" | "description">> & {
  secretKey?: string;
};

function mustBeAccessKey(name: string, record: User | AccessKey | undefined): AccessKey {
  if (record?.type === "accessKey") return record;
  throw new IdentityError("XMinioAdminNoSuchAccessKey", `The access key ${JSON.stringify(name)} does not exist.`);
}

export function isSameOwner(one: Owner, other: Owner): boolean {
  return topics.owned(one) === topics.owned(other);
}

export function checkKeyChanges(changes: KeyChanges): void {
  const { secretKey, policy } = changes;
  if (secretKey !== undefined) checkSecretKey(secretKey);
  if (policy !== undefined && JSON.stringify(JSON.parse(parsePolicy(policy).text)).length > MAX_POLICY_CHARACTERS) {
    const message = `An access key's policy may have at most ${MAX_POLICY_CHARACTERS} characters.`;
    throw new IdentityError("XMinioIAMServiceAccountSessionPolicyTooLarge", message);
  }
  for (const field of ["label", "description"] as const) {
    const text = changes[field] ?? "";
    if (text.length <= MAX_LENGTHS[field] && !/\p{Cc}/u.test(text)) continue;
    const rule = `at most ${MAX_LENGTHS[field]} characters, and no control characters`;
    throw new IdentityError("XMinioAdminInvalidArgument", `A key's ${field === "label" ? "name" : field} has ${rule}.`);
  }
}

export class AccessKeys {
  constructor(private readonly context: DirectoryContext) {}

  async find(name: string): Promise<AccessKey | undefined> {
    const record = isName(name) ? await this.context.records.get("keys", name) : undefined;
    return record?.type === "accessKey" ? record : undefined;
  }

  async get(name: string): Promise<AccessKey> {
    return mustBeAccessKey(name, await this.find(name));
  }

  /** Its access keys and its sessions. */
  async ownedBy(owner: Owner): Promise<(AccessKey | Session)[]> {
    return (await this.context.records.about(topics.owned(owner))).filter((record) => "owner" in record);
  }

  /** Only an import may replace a key that exists. */
  async create(name: string, owner: Owner, given: KeyChanges & { secretKey: string }, replace = false): Promise<void> {
    const { records, secrets, clock, root } = this.context;
    const { secretKey, ...fields } = given;
    checkNewAccessKey(name);
    checkKeyChanges(given);
    await records.update("keys", name, async (current) => {
      if (name === root()?.accessKey || (current && !(replace && current.type === "accessKey"))) {
        const message = `The access key ${JSON.stringify(name)} is already taken.`;
        throw new IdentityError("XMinioIAMServiceAccountNotAllowed", message);
      }
      const secret = await secrets.keep(name, secretKey, current?.secret);
      return { type: "accessKey", name, owner, secret, enabled: true, ...fields, updatedAt: clock.now() };
    });
  }

  /** `permit` sees the very record that will be written, and throws to refuse it. */
  async edit(name: string, changes: KeyChanges, permit: (edited: AccessKey) => void): Promise<void> {
    const { records, secrets, clock } = this.context;
    const { secretKey, ...fields } = changes;
    checkKeyChanges(changes);
    await records.update("keys", name, async (current) => {
      const edited = { ...mustBeAccessKey(name, current), ...fields, updatedAt: clock.now() };
      permit(edited);
      if (secretKey !== undefined) edited.secret = await secrets.keep(name, secretKey, edited.secret);
      return edited;
    });
    const disabled = changes.enabled === false ? await this.find(name) : undefined;
    if (disabled) await this.signOut(disabled.owner, name);
  }

  /** Ends the owner's sessions of the console, or those of one key, so that enabling it again revives none. */
  async signOut(owner: Owner, accessKey?: string): Promise<void> {
    const sessions = (await this.ownedBy(owner)).filter((key) => key.type === "session");
    const ofConsole = sessions.filter(({ revokeType }) => revokeType === CONSOLE_SESSION);
    await this.discard(ofConsole.filter(({ parent }) => accessKey === undefined || parent?.accessKey === accessKey));
  }

  /** Removes these, but not what has taken one of their names for another owner since. */
  async discard(keys: readonly (AccessKey | Session)[]): Promise<void> {
    const { records } = this.context;
    await mapLimited(keys, AT_ONCE, ({ type, name, owner }) => {
      if (type === "session") return records.update("sessions", name, () => undefined);
      return records.update("keys", name, (current) =>
        current?.type === "accessKey" && isSameOwner(current.owner, owner) ? undefined : current,
      );
    });
  }
}
