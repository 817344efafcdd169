import { S3 } from "@aws-sdk/client-s3";
import { STS } from "@aws-sdk/client-sts";
import { AdminClient } from "../../admin/client.ts";
import { RawClient } from "../../s3/raw-client.ts";

export const arn = (pattern: string) => `arn:aws:s3:::${pattern}`;
export const policyOf = (...Statement) => ({ Version: "2012-10-17", Statement });
export const allow = (Action: string | string[], ...patterns: string[]) => ({
  Effect: "Allow",
  Action,
  Resource: patterns.map(arn),
});

interface Keys {
  accessKey: string;
  secretKey: string;
  sessionToken?: string;
}

/** Somebody with a key, and every client that they might use on one node. */
export class Person {
  readonly s3: S3;
  readonly sts: STS;
  readonly admin: AdminClient;
  readonly raw: RawClient;
  readonly name: string;

  constructor(
    readonly node: { endpoint: string; port: number },
    readonly keys: Keys = node,
  ) {
    const { endpoint, port } = node;
    const { accessKey, secretKey, sessionToken } = keys;
    const credentials = { accessKeyId: accessKey, secretAccessKey: secretKey, sessionToken };
    const config = { endpoint, credentials, region: "us-east-1", maxAttempts: 1, defaultsMode: "legacy" } as const;
    this.name = accessKey;
    this.s3 = new S3({ ...config, forcePathStyle: true });
    this.sts = new STS(config);
    this.admin = new AdminClient({ endpoint, accessKey, secretKey, sessionToken });
    this.raw = new RawClient({ port, accessKey, secretKey });
  }

  /** `200`, or the status and the code of the refusal. */
  async tries(method: string, target: string, { headers = {}, ...options } = {}) {
    const token = { "x-amz-security-token": this.keys.sessionToken };
    const body = method === "PUT" ? "" : undefined;
    const reply = await this.raw.send(method, target, { body, ...options, headers: { ...token, ...headers } });
    return `${reply.status} ${reply.headers["x-minio-error-code"] ?? ""}`.trim();
  }

  on(node: { endpoint: string; port: number }) {
    return new Person(node, this.keys);
  }

  putPolicy(name: string, ...statements) {
    return this.admin.json("PUT", "/add-canned-policy", { query: { name }, body: policyOf(...statements) });
  }

  attach(holder: { user: string } | { group: string }, policies: string[], route = "builtin/policy/attach") {
    return this.admin.json("POST", `/idp/${route}`, { body: { ...holder, policies }, encrypt: true });
  }

  /** With a policy of the same name, if there are statements. */
  async addUser(name: string, ...statements) {
    const secretKey = `${name}-secret`;
    await this.admin.json("PUT", "/add-user", {
      query: { accessKey: name },
      body: { secretKey, status: "enabled" },
      encrypt: true,
    });
    if (statements.length > 0) {
      await this.putPolicy(name, ...statements);
      await this.attach({ user: name }, [name]);
    }
    return new Person(this.node, { accessKey: name, secretKey });
  }

  async addKey(body = {}, route = "/add-service-account") {
    return new Person(this.node, (await this.admin.json("PUT", route, { body, encrypt: true })).credentials);
  }

  editKey(accessKey: string, body: object) {
    return this.admin.json("POST", "/update-service-account", { query: { accessKey }, body, encrypt: true });
  }

  withSession({ AccessKeyId, SecretAccessKey, SessionToken }) {
    return new Person(this.node, { accessKey: AccessKeyId, secretKey: SecretAccessKey, sessionToken: SessionToken });
  }

  async assumeRole(input = {}) {
    return this.withSession(
      (await this.sts.assumeRole({ RoleArn: "arn:x", RoleSessionName: "test", ...input })).Credentials,
    );
  }
}
