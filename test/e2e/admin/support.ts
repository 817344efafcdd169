import { AdminClient } from "../../admin/client.ts";
import { Bucket, clientOf } from "../../support/contents.ts";
import { type ServerOptions, startServer, type TestServer } from "../../support/server.ts";

export function operatorOf(server: TestServer) {
  const admin = new AdminClient(server);
  const change = (method: string, path: string) => async (body: string | Uint8Array) => {
    const response = await admin.send(method, path, { body, encrypt: true });
    if (!response.ok) throw new Error((await response.json()).Message);
    return response.headers.has("x-minio-config-applied");
  };
  const startHeal = async (path: string, body = {}, query = {}) =>
    (await admin.json("POST", `/heal/${path}`, { body: { recursive: true, ...body }, query })).clientToken;
  async function followHeal(clientToken: string) {
    const items = [];
    for (;;) {
      const status = await admin.json("POST", "/heal/", { query: { clientToken, forceStart: true } });
      items.push(...status.items);
      if (status.summary !== "running") return { ...status, items };
      await Bun.sleep(50);
    }
  }
  /** Resolves once the server is watching. */
  async function trace(query) {
    const stop = new AbortController();
    const response = await admin.send("GET", "/trace", { query, signal: stop.signal });
    let text = "";
    const ended = (async () => {
      for await (const chunk of response.body.pipeThrough(new TextDecoderStream())) text += chunk;
    })().catch(() => "broken off");
    const entries = () =>
      text
        .split("\n")
        .slice(0, -1)
        .map((line) => JSON.parse(line));
    return { entries, ended, [Symbol.dispose]: () => stop.abort() };
  }
  return {
    admin,
    s3: clientOf(server),
    set: change("PUT", "/set-config-kv"),
    reset: change("DELETE", "/del-config-kv"),
    importConfig: change("PUT", "/config"),
    get: (key: string) => admin.text("GET", "/get-config-kv", { query: { key } }),
    startHeal,
    followHeal,
    heal: async (path: string, body = {}) => followHeal(await startHeal(path, body)),
    trace,
  };
}

/** A server with one bucket. */
export async function operate({ env, ...options }: ServerOptions = {}) {
  const server = await startServer({ ...options, env: { BUNKER_SET_WORKERS: "1", ...env } });
  const operator = operatorOf(server);
  await operator.s3.createBucket({ Bucket });
  return { server, ...operator, [Symbol.asyncDispose]: () => server.dispose() };
}

export type Operated = Awaited<ReturnType<typeof operate>>;

/** A webhook on loopback. `answer` decides the reply, and only what got a 200 is kept. */
export function startWebhook() {
  const hook = {
    entries: [],
    authorizations: new Set(),
    answer: async () => 200,
    url: "",
    [Symbol.asyncDispose]: () => server.stop(true),
  };
  const server = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    async fetch(request) {
      const [text, status] = [await request.text(), await hook.answer()];
      hook.authorizations.add(request.headers.get("authorization"));
      if (status === 200)
        hook.entries.push(
          ...text
            .trim()
            .split("\n")
            .map((line) => JSON.parse(line)),
        );
      return new Response("", { status });
    },
  });
  hook.url = server.url.href;
  return hook;
}

export async function untilRestarted(server: TestServer, times = 1) {
  await server.process.waitFor(new RegExp(`(Bunker is ready[^]*?){${times + 1}}`));
}
