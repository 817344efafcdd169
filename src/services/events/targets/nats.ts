import { jetstream } from "@nats-io/jetstream";
import {
  type Authenticator,
  type ConnectionOptions,
  connect,
  credsAuthenticator,
  nkeyAuthenticator,
} from "@nats-io/transport-node";
import { ignore } from "../../../common/errors.ts";
import type { TargetValues } from "../subsystems.ts";
import {
  authorityOf,
  CLIENT_NAME,
  CONNECT_MS,
  envelopeOf,
  type Link,
  type Message,
  Refusal,
  type Surroundings,
} from "./link.ts";
import { readCredential, tlsOptions } from "./tls.ts";

type Values = TargetValues<"nats">;

function authenticatorOf({ user_credentials: credentials, nkey_seed: seedFile }: Values): Authenticator | undefined {
  if (credentials) return credsAuthenticator(Buffer.from(readCredential(credentials, "user_credentials")));
  if (!seedFile) return undefined;
  const [seed] = /\bSU[A-Z2-7]{56}\b/.exec(readCredential(seedFile, "nkey_seed")) ?? [];
  if (!seed) throw new Error("The file of its nkey_seed holds no user's seed.");
  return nkeyAuthenticator(Buffer.from(seed));
}

/** Without these, TLS is still used where the server asks for it. */
function tlsOf(values: Values, surroundings: Surroundings): ConnectionOptions["tls"] {
  const { cert_authority: ca, client_cert: cert, client_key: key, tls_handshake_first: handshakeFirst } = values;
  if (!(values.tls || ca || cert || key || handshakeFirst)) return undefined;
  const options = tlsOptions(surroundings, { ca, cert, key, skipVerify: values.tls_skip_verify });
  return { ...options, ca: options.ca?.join("\n"), handshakeFirst };
}

export async function connectNats(values: Values, surroundings: Surroundings): Promise<Link> {
  const { address, subject } = values;
  const connection = await connect({
    servers: authorityOf(address),
    name: CLIENT_NAME,
    user: values.username,
    pass: values.password,
    token: values.token,
    authenticator: authenticatorOf(values),
    tls: tlsOf(values, surroundings),
    ...(values.ping_interval && { pingInterval: values.ping_interval }),
    timeout: CONNECT_MS,
    reconnect: false,
  });
  // A publication that is not permitted fails no call. The server only mentions it, before it answers the flush.
  let failure: Error | undefined;
  const followStatus = async (): Promise<void> => {
    for await (const status of connection.status()) if (status.type === "error") failure ??= status.error;
  };
  followStatus().catch(ignore);
  const stream = values.jetstream ? jetstream(connection) : undefined;

  async function send(messages: Message[]): Promise<void> {
    const payloads = messages.map((message) => Buffer.from(envelopeOf(message)));
    const limit = connection.info?.max_payload ?? Number.POSITIVE_INFINITY;
    if (payloads.some(({ length }) => length > limit)) throw new Refusal("The event exceeds the server's max_payload.");
    if (stream) await Promise.all(payloads.map((payload) => stream.publish(subject, payload)));
    else {
      for (const payload of payloads) connection.publish(subject, payload);
      await connection.flush();
      await new Promise(setImmediate);
    }
    if (failure) throw failure;
  }
  return { maxBatch: 256, send, close: () => connection.close() };
}
