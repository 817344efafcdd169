import { once } from "node:events";
import { connect } from "node:net";
import { errorCode, ignore } from "../../../common/errors.ts";
import { hostOf } from "../connection-strings.ts";
import type { TargetValues } from "../subsystems.ts";
import { envelopeOf, type Link, type Message, Refusal, type Surroundings } from "./link.ts";
import { tlsOptions } from "./tls.ts";

/** Not 400, which a proxy that is set up wrongly gives to every event. */
const REFUSED_FOR_GOOD = [413, 422];

export function connectWebhook(values: TargetValues<"webhook">, surroundings: Surroundings): Link {
  const { endpoint, auth_token: token, client_cert: cert, client_key: key } = values;
  const { closed: signal } = surroundings;
  const authorization = token && { Authorization: token.includes(" ") ? token : `Bearer ${token}` };
  const headers = { "Content-Type": "application/json", ...authorization };
  const tls = tlsOptions(surroundings, { cert, key });

  async function post(message: Message): Promise<void> {
    const request = { method: "POST", headers, body: envelopeOf(message), tls, signal, redirect: "manual" } as const;
    const response = await fetch(endpoint, request).catch((error: unknown) => {
      // Its message may quote the URL, and so a token.
      throw new Error(`The request failed (${errorCode(error) ?? "it was cut off"}).`);
    });
    await response.body?.cancel().catch(ignore);
    if (response.ok) return;
    throw new (REFUSED_FOR_GOOD.includes(response.status) ? Refusal : Error)(`It answered ${response.status}.`);
  }

  return {
    maxBatch: 1,
    async send(messages: Message[]): Promise<void> {
      for (const message of messages) await post(message);
    },
    // Any request would be taken for an event.
    async check(): Promise<void> {
      const url = new URL(endpoint);
      const socket = connect({ host: hostOf(url), port: Number(url.port || (url.protocol === "https:" ? 443 : 80)) });
      await once(socket.on("error", ignore), "connect", { signal }).finally(() => socket.destroy());
    },
    close: ignore,
  };
}
