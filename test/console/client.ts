import { CONSOLE_HEADER } from "../../src/console/protocol.ts";
import type { TestServer } from "../support/server.ts";

export function consoleOf(server: TestServer) {
  const url = /Console +(\S+)/.exec(server.process.stdout)?.[1];
  if (!url) throw new Error(`The server has no console:\n${server.output()}`);
  return url;
}

/** Speaks to the console as its page does, and keeps the session's cookie. */
export class Visitor {
  cookie = "";

  constructor(
    readonly url: string,
    readonly headers: Record<string, string> = {},
  ) {}

  /** A header of `undefined` is left out. */
  async send(method: string, name: string, { query = {}, body = undefined, headers = {} } = {}) {
    const all = { cookie: this.cookie, origin: this.url, [CONSOLE_HEADER]: "1", ...this.headers, ...headers };
    const response = await fetch(`${this.url}/api/${name}?${new URLSearchParams(query)}`, {
      method,
      headers: Object.entries(all).filter(([, value]) => value !== undefined),
      body: typeof body === "object" ? JSON.stringify(body) : body,
    });
    this.cookie = response.headers.getSetCookie()[0]?.split(";")[0] ?? this.cookie;
    return response;
  }

  async json(method: string, name: string, options = {}) {
    return (await this.send(method, name, options)).json();
  }

  async status(method: string, name: string, options = {}) {
    const response = await this.send(method, name, options);
    await response.arrayBuffer();
    return response.status;
  }

  tryKey(name: string, secret: string) {
    return this.status("POST", "session", { body: { name, secret } });
  }

  async signIn({ accessKey, secretKey }: { accessKey: string; secretKey: string }) {
    const status = await this.tryKey(accessKey, secretKey);
    if (status !== 200) throw new Error(`The sign-in of ${accessKey} got ${status}`);
    return this;
  }

  /** The same session, as it is now, at any node. */
  copy(url = this.url) {
    return Object.assign(new Visitor(url, this.headers), { cookie: this.cookie });
  }

  async name() {
    return (await this.json("GET", "session")).account?.name;
  }
}
