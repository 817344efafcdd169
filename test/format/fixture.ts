/** What the generator and the test share: how a fixture's server is set up, and how it is asked a question. */
import { createHash } from "node:crypto";
import { join } from "node:path";
import { Person } from "../e2e/iam/people.ts";

export const ARCHIVES = join(import.meta.dir, "archives");

export interface Keys {
  accessKey: string;
  secretKey: string;
}

/** A call of the AWS SDK or a GET of the admin API, by root unless it has keys of its own. */
export type Question = { as?: Keys } & (
  | { s3: string; input: object }
  | { admin: string; query?: Record<string, string> }
);

export interface Manifest {
  /** In the order of the command line. */
  drives: string[];
  env: Record<string, string>;
  /** With the answers of the release that wrote the drives. */
  checks: (Question & { answer: object })[];
  /** Completing the open upload gives an object with this digest. */
  upload: { completion: { Bucket: string; Key: string }; digest: string };
}

export const digestOf = (bytes: Uint8Array) => createHash("sha256").update(bytes).digest("hex");

/** Its requests come as if from a proxy that has ended TLS, which SSE-C needs. */
export function personAt(node: { endpoint: string; port: number }, keys: Keys) {
  const person = new Person(node, keys);
  const forward = (next) => (call) => {
    call.request.headers["x-forwarded-proto"] = "https";
    return next(call);
  };
  person.s3.middlewareStack.add(forward, { step: "build" });
  return person;
}

/** Configuration comes as `name=value` pairs, and all else as JSON. */
function parseAdminReply(text: string) {
  if (text.startsWith("{")) return JSON.parse(text);
  return Object.fromEntries([...text.matchAll(/(\w+)=(\S+)/g)].map(([, name, value]) => [name, value]));
}

/** Plain JSON, with a body as its digest and a refusal as its code. */
export async function ask(root: Person, question: Question): Promise<object> {
  const { s3, admin } = question.as ? personAt(root.node, question.as) : root;
  if ("admin" in question) return parseAdminReply(await admin.text("GET", question.admin, { query: question.query }));
  try {
    const { $metadata, Body, ...fields } = await s3[question.s3](question.input);
    return JSON.parse(JSON.stringify({ ...fields, Body: Body && digestOf(await Body.transformToByteArray()) }));
  } catch (error) {
    if (!error.$metadata?.httpStatusCode) throw error;
    return { refused: `${error.$metadata.httpStatusCode} ${error.name}` };
  } finally {
    if (question.as) s3.destroy();
  }
}
