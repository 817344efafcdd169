import { IdentityError } from "../errors.ts";
import type { Owner } from "../keyring.ts";
import type { AccessKeys } from "./access-keys.ts";
import type { DirectoryContext } from "./context.ts";
import { type AccessKey, newId, type User } from "./model.ts";
import { checkNewAccessKey, checkSecretKey, isName } from "./names.ts";

export function ownerOf({ name, id }: User): Owner {
  return { type: "user", name, id };
}

/** The record, if it is that of a user. */
function mustBeUser(name: string, record: User | AccessKey | undefined): User {
  if (record?.type === "user") return record;
  throw new IdentityError("XMinioAdminNoSuchUser", `The user ${JSON.stringify(name)} does not exist.`);
}

export class Users {
  constructor(
    private readonly context: DirectoryContext,
    private readonly accessKeys: AccessKeys,
  ) {}

  async find(name: string): Promise<User | undefined> {
    const record = isName(name) ? await this.context.records.get("keys", name) : undefined;
    return record?.type === "user" ? record : undefined;
  }

  async get(name: string): Promise<User> {
    return mustBeUser(name, await this.find(name));
  }

  async list(): Promise<User[]> {
    return (await this.context.records.all("keys")).filter((record) => record.type === "user");
  }

  /** Adds a user, or gives one a new secret and status and leaves the rest. */
  async put(name: string, secretKey: string, enabled: boolean): Promise<void> {
    const { records, secrets, clock, root } = this.context;
    checkNewAccessKey(name);
    checkSecretKey(secretKey);
    await records.update("keys", name, async (current) => {
      if (name === root()?.accessKey || current?.type === "accessKey") {
        const taken = `${JSON.stringify(name)} is already ${current ? "an" : "root's"} access key.`;
        throw new IdentityError("XMinioIAMActionNotAllowed", taken);
      }
      const user = current ?? { type: "user", name, id: newId(), policies: [], groups: [] };
      return { ...user, secret: await secrets.keep(name, secretKey, current?.secret), enabled, updatedAt: clock.now() };
    });
    if (!enabled) await this.#signOutIfDisabled(name);
  }

  /** For users themselves. It cannot bring back one who was removed or disabled meanwhile. */
  changeSecret(name: string, secretId: string | undefined, secretKey: string): Promise<void> {
    checkSecretKey(secretKey);
    return this.change(name, async (user) => {
      if (user.secret.id !== secretId) throw new IdentityError("XMinioIAMActionNotAllowed", "The secret has changed.");
      return { secret: await this.context.secrets.keep(name, secretKey, user.secret) };
    });
  }

  async change(name: string, changesTo: (user: User) => Partial<User> | Promise<Partial<User>>): Promise<void> {
    await this.get(name);
    await this.context.records.update("keys", name, async (current) => {
      const user = mustBeUser(name, current);
      return { ...user, ...(await changesTo(user)), updatedAt: this.context.clock.now() };
    });
    await this.#signOutIfDisabled(name);
  }

  async #signOutIfDisabled(name: string): Promise<void> {
    const user = await this.find(name);
    if (user && !user.enabled) await this.accessKeys.signOut(ownerOf(user));
  }

  /** The first write ends all of the user's keys and sessions. Removing them afterwards only tidies up. */
  async remove(name: string): Promise<void> {
    let user = await this.get(name);
    await this.context.records.update("keys", name, (current) => {
      user = mustBeUser(name, current);
      return undefined;
    });
    await this.accessKeys.discard(await this.accessKeys.ownedBy(ownerOf(user)));
  }
}
