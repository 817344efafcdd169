/**
 * An LDAP directory. A lookup account finds people and their groups; a person's own bind checks the password.
 * Whatever the directory does not clearly answer is an error, and never taken for "no such person".
 */
import type { Client, Entry, SearchOptions } from "ldapts";
import { BunkerError, errorCode, errorMessage, ignore } from "../../common/errors.ts";
import { AuthError } from "../errors.ts";
import { foldName, isUnder, normalizeDn } from "./dn.ts";

const TIMEOUT_MS = 10_000;
const MAX_LOGIN_LENGTH = 256;
const NO_SUCH_OBJECT = 32;
const PLAIN_PORT_HINT = " A port without TLS, such as 389, needs server_starttls=on or server_insecure=on.";
const INVALID_CREDENTIALS = 49;
const ENTRY_IDS = ["entryUUID", "objectGUID"];

export interface LdapSettings {
  /** `host`, or `host:port`. */
  address: string;
  transport: "tls" | "starttls" | "plain";
  /** Certificates to trust, in place of the system's. */
  tls: { ca?: string[]; rejectUnauthorized: boolean };
  bindDn: string;
  bindPassword: string;
  /** Normalized, like the bases of groups. */
  userBases: string[];
  /** `%s` stands for the login name. */
  userFilter: string;
  groupBases: string[];
  /** `%s` stands for the login name, and `%d` for the person's DN. */
  groupFilter: string | undefined;
}

/** All names are normalized. */
export interface LdapEntry {
  dn: string;
  login: string;
  groups: string[];
  entryId: string | undefined;
}

function fillIn(filter: string, values: Record<string, string>): string {
  const escaped = (text: string): string =>
    text.replace(/[\\*()\0]/g, (mark) => `\\${mark.charCodeAt(0).toString(16).padStart(2, "0")}`);
  return filter.replace(/%[sd]/g, (mark) => escaped(values[mark] ?? mark));
}

function resultCode(error: unknown): unknown {
  return (error as { code?: unknown } | undefined)?.code;
}

function dnOf({ dn }: Entry): string {
  return normalizeDn(dn) ?? foldName(dn);
}

async function search(client: Client, bases: readonly string[], options: SearchOptions): Promise<Entry[]> {
  const results = await Promise.all(bases.map((base) => client.search(base, { attributes: ["1.1"], ...options })));
  return [...new Map(results.flatMap(({ searchEntries }) => searchEntries).map((one) => [one.dn, one])).values()];
}

async function exists(client: Client, dn: string): Promise<boolean> {
  try {
    return (await search(client, [dn], { scope: "base" })).length > 0;
  } catch (error) {
    if (resultCode(error) === NO_SUCH_OBJECT) return false;
    throw error;
  }
}

export class LdapDirectory {
  constructor(private readonly settings: LdapSettings) {}

  /** Undefined for a wrong name and for a wrong password alike. */
  async signIn(login: string, password: string): Promise<LdapEntry | undefined> {
    // A bind without a password is an anonymous one, which succeeds.
    if (password === "") return undefined;
    return this.#connected(async (client) => {
      const found = await this.#find(client, login);
      if (!found) return undefined;
      try {
        await client.bind(found.spelledDn, password);
        return found.entry;
      } catch (error) {
        if (resultCode(error) === INVALID_CREDENTIALS) return undefined;
        throw error;
      }
    });
  }

  findUser(login: string): Promise<LdapEntry | undefined> {
    return this.#connected(async (client) => (await this.#find(client, login))?.entry);
  }

  isInBases(dn: string, isGroup: boolean): boolean {
    return (isGroup ? this.settings.groupBases : this.settings.userBases).some((base) => isUnder(dn, base));
  }

  async has(dn: string, isGroup: boolean): Promise<boolean> {
    return this.isInBases(dn, isGroup) && this.#connected((client) => exists(client, dn));
  }

  /** Throws unless the lookup account, the bases and the filters all work. */
  check(): Promise<void> {
    const { userBases, groupBases } = this.settings;
    return this.#connected(async (client) => {
      for (const base of [...userBases, ...groupBases]) {
        if (!(await exists(client, base))) throw new Error(`it has no entry ${base}`);
      }
      await this.#find(client, "bunker-check");
      await this.#groupsOf(client, "bunker-check", "cn=bunker-check");
    });
  }

  async #find(client: Client, typed: string): Promise<{ entry: LdapEntry; spelledDn: string } | undefined> {
    const login = foldName(typed);
    if (login === "" || login.length > MAX_LOGIN_LENGTH) return undefined;
    const filter = fillIn(this.settings.userFilter, { "%s": login });
    const wanted = { filter, attributes: ENTRY_IDS, explicitBufferAttributes: ENTRY_IDS };
    const [person, another] = await search(client, this.settings.userBases, wanted);
    // A name that fits two people names neither.
    if (!person || another) return undefined;
    const entryId = ENTRY_IDS.map((name) => person[name]).find((value) => Buffer.isBuffer(value));
    const groups = await this.#groupsOf(client, login, person.dn);
    return { entry: { dn: dnOf(person), login, groups, entryId: entryId?.toString("hex") }, spelledDn: person.dn };
  }

  async #groupsOf(client: Client, login: string, dn: string): Promise<string[]> {
    const { groupBases, groupFilter } = this.settings;
    if (groupFilter === undefined) return [];
    const groups = await search(client, groupBases, { filter: fillIn(groupFilter, { "%s": login, "%d": dn }) });
    return groups.map(dnOf).sort();
  }

  async #connected<Result>(work: (client: Client) => Promise<Result>): Promise<Result> {
    const { address, transport, tls, bindDn, bindPassword } = this.settings;
    const ldapts = await import("ldapts");
    const url = `${transport === "tls" ? "ldaps" : "ldap"}://${address}`;
    const tlsOptions = transport === "tls" ? { ...tls } : undefined;
    const client = new ldapts.Client({ url, tlsOptions, timeout: TIMEOUT_MS, connectTimeout: TIMEOUT_MS });
    try {
      if (transport === "starttls") await client.startTLS({ ...tls, host: new URL(url).hostname });
      await client.bind(bindDn, bindPassword);
      return await work(client);
    } catch (error) {
      if (error instanceof BunkerError) throw error;
      const isRefused = resultCode(error) === INVALID_CREDENTIALS;
      const cause = isRefused ? "it refused the lookup account's password" : errorMessage(error).trim();
      const hint = transport === "tls" && errorCode(error) === "ECONNRESET" ? PLAIN_PORT_HINT : "";
      throw new AuthError("IDPCommunicationError", `The LDAP directory cannot be used: ${cause}.${hint}`);
    } finally {
      await client.unbind().catch(ignore);
    }
  }
}
