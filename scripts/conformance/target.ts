/** A fresh server on loopback, set up as the suite expects, and the suite's configuration for it. */
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { errorMessage } from "../../src/common/errors.ts";
import { AdminClient } from "../../test/admin/client.ts";
import { selfSigned } from "../../test/http/self-signed.ts";
import { freePort } from "../../test/support/ports.ts";
import { CLI, type Env, TestProcess } from "../../test/support/process.ts";

const ROOT = { accessKey: "conformance-root", secretKey: "conformance-root-secret" };
const LIFECYCLE_DAY_SECONDS = 10;
const KMS_KEY_NAMES = ["testkey-1", "testkey-2"];
const START_LIMIT_MS = 300_000;
const POLICY_NAME = "conformance";
const DRIVES = ["drive1", "drive2", "drive3", "drive4"];

/** By their section of the configuration. */
const USERS = {
  "s3 main": "main",
  "s3 alt": "alt",
  "s3 tenant": "tenant",
  iam: "iam",
  "iam root": "iam-root",
  "iam alt root": "iam-alt-root",
};

const EVERYTHING = { Effect: "Allow", Action: ["s3:*"], Resource: ["arn:aws:s3:::*"] };

export interface Program {
  command: string[];
  env: Env;
  /** What the suite's users are given. */
  statement: object;
}

const kmsKeys = (): string[] => KMS_KEY_NAMES.map((name) => `${name}:${randomBytes(32).toString("base64")}`);

export function bunker(): Program {
  const env = {
    BUNKER_KMS_SECRET_KEY: kmsKeys().join(","),
    BUNKER_LIFECYCLE_DAY: `${LIFECYCLE_DAY_SECONDS}s`,
    // The suite dates from when AWS gave new buckets ACLs.
    BUNKER_OBJECT_OWNERSHIP: "ObjectWriter",
  };
  return {
    command: [process.execPath, CLI],
    env,
    statement: { ...EVERYTHING, Condition: { Bool: { "bunker:IsOwner": true } } },
  };
}

/** It takes one KMS key, and has no tenants and no shorter day. CI_CD lets it use the root filesystem. */
export function minio(binary: string): Program {
  const env = { MINIO_KMS_SECRET_KEY: kmsKeys()[0], MINIO_UPDATE: "off", MINIO_BROWSER: "off", MINIO_CI_CD: "on" };
  return { command: [binary], env, statement: EVERYTHING };
}

export interface Target extends AsyncDisposable {
  server: TestProcess;
  configurationPath: string;
  certificatePath: string;
}

export async function startTarget({ command, env, statement }: Program, folder: string): Promise<Target> {
  const port = freePort();
  const { cert, key } = selfSigned("conformance");
  const certificatePath = join(folder, "certs/public.crt");
  const configurationPath = join(folder, "s3tests.conf");
  await Bun.write(certificatePath, cert);
  await Bun.write(join(folder, "certs/private.key"), key);
  await Bun.write(configurationPath, configuration(port));

  const flags = ["--address", `127.0.0.1:${port}`, "--certs-dir", join(folder, "certs")];
  const server = new TestProcess([...command, "server", ...flags, ...DRIVES.map((name) => join(folder, name))], {
    env: { ...env, MINIO_ROOT_USER: ROOT.accessKey, MINIO_ROOT_PASSWORD: ROOT.secretKey },
    cwd: folder,
  });
  try {
    const admin = new AdminClient({ ...ROOT, endpoint: `https://127.0.0.1:${port}`, ca: cert });
    const body = { Version: "2012-10-17", Statement: [statement] };
    await onceUp(server, () => admin.bytes("PUT", "/add-canned-policy", { query: { name: POLICY_NAME }, body }));
    for (const name of Object.values(USERS)) await addUser(admin, name);
  } catch (error) {
    await server.stop("SIGKILL");
    throw new Error(`The server could not be set up: ${errorMessage(error)}\n${server.output}`);
  }
  return { server, configurationPath, certificatePath, [Symbol.asyncDispose]: () => server[Symbol.asyncDispose]() };
}

async function onceUp(server: TestProcess, request: () => Promise<unknown>): Promise<unknown> {
  const deadline = performance.now() + START_LIMIT_MS;
  for (;;) {
    try {
      return await request();
    } catch (error) {
      if (!server.running || performance.now() > deadline) throw error;
    }
    await Bun.sleep(250);
  }
}

const secretOf = (user: string): string => `${user}-secret-key`;

async function addUser(admin: AdminClient, user: string): Promise<void> {
  const body = { secretKey: secretOf(user), status: "enabled" };
  await admin.bytes("PUT", "/add-user", { query: { accessKey: user }, body, encrypt: true });
  const query = { policyName: POLICY_NAME, userOrGroup: user, isGroup: false };
  await admin.bytes("PUT", "/set-user-or-group-policy", { query });
}

function configuration(port: number): string {
  const users = Object.entries(USERS).map(
    ([section, user]) => `[${section}]
user_id = ${user}
display_name = ${user}
email = ${user}@example.com
access_key = ${user}
secret_key = ${secretOf(user)}
`,
  );
  // Every section inherits the defaults.
  return `[DEFAULT]
host = 127.0.0.1
port = ${port}
is_secure = True
ssl_verify = False
tenant = tenant
kms_keyid = ${KMS_KEY_NAMES[0]}
kms_keyid2 = ${KMS_KEY_NAMES[1]}
lc_debug_interval = ${LIFECYCLE_DAY_SECONDS}

[fixtures]
bucket prefix = test-{random}-

${users.join("\n")}`;
}
