/** `bunker admin user`, `key` and `policy`. No secret is taken from the command line, where others can read it. */
import { randomBytes } from "node:crypto";
import { errorMessage, SetupError } from "../common/errors.ts";
import { decodeText, readTextFile, TextError } from "../common/text-file.ts";
import { parsePolicy } from "../iam/policy/parse.ts";
import type { Policy } from "../iam/policy/policy.ts";
import { type AdminCommand, type AdminCommands, done, type Invocation, type Outcome, table } from "./admin-command.ts";
import { Refusal } from "./client.ts";
import type { OptionTable } from "./option.ts";
import { between, parseDurationMs, parseSwitch } from "./values.ts";

const USER_OPTIONS = {
  secretStdin: {
    flag: "secret-stdin",
    help: "Read the secret key from standard input, instead of generating one. It replaces that of an existing user.",
    parse: parseSwitch,
  },
} satisfies OptionTable;

const KEY_OPTIONS = {
  name: { flag: "name", placeholder: "TEXT", help: "What the key is for.", parse: String },
  expiry: {
    flag: "expiry",
    placeholder: "DURATION",
    help: "How long it lasts, such as 90d.",
    fallback: "for ever",
    parse: between(parseDurationMs, "1s", "36500d"),
  },
  policy: { flag: "policy", placeholder: "FILE", help: "A policy that narrows what its owner may do.", parse: String },
} satisfies OptionTable;

const HOLDER_OPTIONS = {
  user: { flag: "user", placeholder: "NAME", help: "The user.", parse: String },
  group: { flag: "group", placeholder: "NAME", help: "Or the group.", parse: String },
} satisfies OptionTable;

interface Credentials {
  accessKey: string;
  secretKey: string;
}

interface ListedKey {
  accessKey: string;
  parentUser: string;
  accountStatus: string;
  name?: string;
  expiration?: string;
}

/** Checked here too, so that a mistake is given with the file's name. */
function readPolicy(file: string): Policy {
  try {
    return parsePolicy(readTextFile(file));
  } catch (error) {
    throw new SetupError(error instanceof TextError ? `${file} ${error.message}.` : `${file}: ${errorMessage(error)}`);
  }
}

/** The admin API takes `{}` for no narrowing at all, which nobody means who names a file. */
function readNarrowingPolicy(file: string): object {
  const { isEmpty, text } = readPolicy(file);
  if (isEmpty) throw new SetupError(`${file} has no statement. For all of the owner's rights, leave --policy out.`);
  return JSON.parse(text);
}

async function readSecret(): Promise<string> {
  try {
    return decodeText(await Bun.stdin.bytes()).trim();
  } catch (error) {
    throw error instanceof TextError ? new SetupError(`Standard input ${error.message}.`) : error;
  }
}

function handOver(credentials: Credentials): Outcome {
  const text = `Access key  ${credentials.accessKey}\nSecret key  ${credentials.secretKey}\nThe secret key is not shown again.`;
  return { text, value: credentials };
}

async function userExists({ api }: Invocation, accessKey: string): Promise<boolean> {
  try {
    await api.send("GET", "/user-info", { query: { accessKey } });
    return true;
  } catch (error) {
    if (error instanceof Refusal && error.serverCode === "XMinioAdminNoSuchUser") return false;
    throw error;
  }
}

async function addUser(invocation: Invocation): Promise<Outcome> {
  const {
    api,
    args: [accessKey = ""],
    flag,
  } = invocation;
  const isGiven = flag(USER_OPTIONS.secretStdin);
  if (!isGiven && (await userExists(invocation, accessKey))) {
    throw new SetupError("That user exists. To give it another secret key, use --secret-stdin.");
  }
  const secretKey = isGiven ? await readSecret() : randomBytes(20).toString("hex");
  await api.send("PUT", "/add-user", { query: { accessKey }, body: { secretKey, status: "enabled" }, encrypt: true });
  return isGiven
    ? done(`The user ${accessKey} has that secret key.`, { accessKey })
    : handOver({ accessKey, secretKey });
}

async function listUsers({ api }: Invocation): Promise<Outcome> {
  const value = await api.json<Record<string, { status: string; policyName?: string; memberOf?: string[] }>>(
    "GET",
    "/list-users",
  );
  const rows = Object.entries(value).map(([name, user]) => [
    name,
    user.status,
    user.policyName,
    user.memberOf?.join(","),
  ]);
  return { text: table(["USER", "STATUS", "POLICIES", "GROUPS"], rows), value };
}

async function createKey({ api, args: [targetUser], flag }: Invocation): Promise<Outcome> {
  const [file, lastsMs] = [flag(KEY_OPTIONS.policy), flag(KEY_OPTIONS.expiry)];
  const body = {
    targetUser,
    name: flag(KEY_OPTIONS.name),
    policy: file && readNarrowingPolicy(file),
    expiration: lastsMs && new Date(Date.now() + lastsMs).toISOString(),
  };
  return handOver(
    (await api.json<{ credentials: Credentials }>("PUT", "/add-service-account", { body, encrypt: true })).credentials,
  );
}

async function listKeys({ api, args: [user] }: Invocation): Promise<Outcome> {
  const query = { listType: "svcacc-only", ...(user ? { users: user } : { all: "true" }) };
  const owners = await api.json<Record<string, { serviceAccounts: ListedKey[] }>>("GET", "/list-access-keys-bulk", {
    query,
  });
  const value = Object.values(owners).flatMap(({ serviceAccounts }) => serviceAccounts);
  const rows = value.map((key) => [key.accessKey, key.parentUser, key.accountStatus, key.expiration, key.name]);
  return { text: table(["KEY", "OWNER", "STATUS", "EXPIRES", "NAME"], rows), value };
}

/** A command that takes one name, and has nothing to show but that it was done. */
function change(
  summary: string,
  result: string,
  send: (api: Invocation["api"], name: string) => Promise<unknown>,
): AdminCommand {
  return {
    usage: "NAME",
    summary,
    async run({ api, args: [name = ""] }): Promise<Outcome> {
      await send(api, name);
      return done(`${name} is ${result}.`);
    },
  };
}

function association(verb: "attach" | "detach", summary: string): AdminCommand {
  return {
    usage: "NAME...",
    summary,
    options: HOLDER_OPTIONS,
    async run({ api, args: policies, flag }): Promise<Outcome> {
      const [user, group] = [flag(HOLDER_OPTIONS.user), flag(HOLDER_OPTIONS.group)];
      if (!user === !group) throw new SetupError("Give either --user or --group.");
      const value = await api.json("POST", `/idp/builtin/policy/${verb}`, {
        body: { policies, user, group },
        encrypt: true,
      });
      return {
        ...done(`${user ?? group} ${verb === "attach" ? "now has" : "no longer has"} ${policies.join(", ")}.`),
        value,
      };
    },
  };
}

export const IDENTITY_COMMANDS: AdminCommands = {
  "user add": {
    usage: "NAME",
    summary: "Add a user, who may do nothing until given a policy",
    options: USER_OPTIONS,
    run: addUser,
  },
  "user ls": { usage: "", summary: "List the users", run: listUsers },
  "user rm": change("Remove a user and its keys", "removed", (api, accessKey) =>
    api.send("DELETE", "/remove-user", { query: { accessKey } }),
  ),
  "user disable": change("Lock a user and its keys out", "disabled", (api, accessKey) =>
    api.send("PUT", "/set-user-status", { query: { accessKey, status: "disabled" } }),
  ),
  "user enable": change("Let a user in again", "enabled", (api, accessKey) =>
    api.send("PUT", "/set-user-status", { query: { accessKey, status: "enabled" } }),
  ),
  "key create": {
    usage: "[USER]",
    summary: "Make an access key for a user, or for yourself",
    options: KEY_OPTIONS,
    run: createKey,
  },
  "key ls": { usage: "[USER]", summary: "List a user's access keys, or everybody's", run: listKeys },
  "key rm": change("Remove an access key", "removed", (api, accessKey) =>
    api.send("DELETE", "/delete-service-account", { query: { accessKey } }),
  ),
  "key disable": change("Lock an access key out", "disabled", (api, accessKey) =>
    api.send("POST", "/update-service-account", { query: { accessKey }, body: { newStatus: "off" }, encrypt: true }),
  ),
  "key enable": change("Let an access key in again", "enabled", (api, accessKey) =>
    api.send("POST", "/update-service-account", { query: { accessKey }, body: { newStatus: "on" }, encrypt: true }),
  ),
  "policy create": {
    usage: "NAME FILE",
    summary: "Store a policy, or replace it",
    async run({ api, args: [name, file = ""] }) {
      await api.send("PUT", "/add-canned-policy", { query: { name }, body: readPolicy(file).text });
      return done(`${name} is stored.`);
    },
  },
  "policy ls": {
    usage: "",
    summary: "List the policies",
    async run({ api }) {
      const value = await api.json<object>("GET", "/list-canned-policies");
      return {
        text: table(
          ["POLICY"],
          Object.keys(value)
            .sort()
            .map((name) => [name]),
        ),
        value,
      };
    },
  },
  "policy show": {
    usage: "NAME",
    summary: "Print a policy",
    async run({ api, args: [name] }) {
      const value = await api.json("GET", "/info-canned-policy", { query: { name } });
      return { text: JSON.stringify(value, null, 2), value };
    },
  },
  "policy rm": change("Remove a policy", "removed", (api, name) =>
    api.send("DELETE", "/remove-canned-policy", { query: { name } }),
  ),
  "policy attach": association("attach", "Give policies to a --user or a --group"),
  "policy detach": association("detach", "Take policies from a --user or a --group"),
};
