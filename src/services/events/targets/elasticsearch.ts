import { WasmHighwayHash } from "highwayhasher";
import highwayHashFile from "highwayhasher/sisd.wasm" with { type: "file" };
import { ignore } from "../../../common/errors.ts";
import type { TargetValues } from "../subsystems.ts";
import { documentOf, type Link, type Message, Refusal, type Surroundings } from "./link.ts";
import { tlsOptions } from "./tls.ts";

/** A document's id is the HighwayHash of its path under this key, as in the indexes that MinIO has filled. */
const ID_KEY = Uint8Array.fromHex("4be734fa8e238acd263e83e6bb968552040f935da39f441497e09d1322de36a0");
/** The digits of a sequencer that are its time. They fit a document's version. */
const VERSION_DIGITS = 14;
/** The fault is with a document's fields. Clients name those of the metadata, and can make too many or clashing ones. */
const UNMAPPABLE =
  /^((mapper|document)_parsing_exception:|illegal_argument_exception: (Limit of (total fields|mapping depth)|can't merge))/;

interface Failure {
  type?: string;
  reason?: string;
}

interface BulkReply {
  items: Record<string, { status: number; error?: Failure }>[];
}

export async function connectElasticsearch(
  values: TargetValues<"elasticsearch">,
  surroundings: Surroundings,
): Promise<Link> {
  const { url, index, format, username = url.user, password = url.password } = values;
  const base = `${url.href.replace(/\/*(\?.*)?$/, "")}/${encodeURIComponent(index)}`;
  const authorization = username && {
    Authorization: `Basic ${Buffer.from(`${username}:${password}`).toString("base64")}`,
  };
  const headers = { "Content-Type": "application/x-ndjson", ...authorization };
  const options = { headers, tls: tlsOptions(surroundings), signal: surroundings.closed, redirect: "manual" } as const;
  const hasher = await WasmHighwayHash.loadModule({ wasm: await Bun.file(highwayHashFile).bytes() });

  async function failureOf(response: Response): Promise<Error> {
    const { error } = ((await response.json().catch(ignore)) ?? {}) as { error?: Failure };
    const message = `It answered ${response.status}${error?.type ? `, ${error.type}` : ""}.`;
    return response.status === 413 ? new Refusal(message) : new Error(message);
  }

  function linesOf(message: Message): string {
    if (format === "access") return `{"create":{}}\n${documentOf(message)}\n`;
    const hash = Buffer.from(hasher.hash256(ID_KEY, Buffer.from(message.path)));
    // The server turns down a version that is earlier than the one it has, or has just deleted.
    const subject = JSON.stringify({
      _id: `${hash.toString("base64url")}=`,
      version: Number.parseInt(message.sequencer.slice(0, VERSION_DIGITS), 16),
      version_type: "external_gte",
    });
    return message.isRemoval ? `{"delete":${subject}}\n` : `{"index":${subject}}\n${documentOf(message)}\n`;
  }

  async function send(messages: Message[]): Promise<void> {
    const response = await fetch(`${base}/_bulk`, { ...options, method: "POST", body: messages.map(linesOf).join("") });
    if (!response.ok) throw await failureOf(response);
    const { items } = (await response.json()) as BulkReply;
    if (items?.length !== messages.length) throw new Error("Its answer is not that of Elasticsearch.");
    for (const { error } of items.flatMap((item) => Object.values(item))) {
      if (!error || error.type === "version_conflict_engine_exception") continue;
      const cause = `${error.type}: ${error.reason}`;
      throw new (UNMAPPABLE.test(cause) ? Refusal : Error)(cause);
    }
  }

  const exists = async (): Promise<Response> => fetch(base, { ...options, method: "HEAD" });
  const found = await exists();
  if (found.status === 404) {
    const created = await fetch(base, { ...options, method: "PUT" });
    // Another node may have been quicker.
    if (!created.ok && !(await exists()).ok) throw await failureOf(created);
  } else if (!found.ok) throw await failureOf(found);
  return { maxBatch: 256, send, close: ignore };
}
