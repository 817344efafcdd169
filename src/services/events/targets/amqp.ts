import { connect, credentials } from "amqplib";
import { within } from "../../../common/within.ts";
import type { TargetValues } from "../subsystems.ts";
import { CONNECT_MS, envelopeOf, type Link, type Message, orClose, type Surroundings } from "./link.ts";
import { tlsOptions } from "./tls.ts";

const GOODBYE_MS = 1000;

export async function connectAmqp(values: TargetValues<"amqp">, surroundings: Surroundings): Promise<Link> {
  const { url, exchange = "", exchange_type: type, routing_key: routingKey = "", mandatory } = values;
  const socket = new AbortController();
  const connection = await connect(url.href, {
    ...(url.href.startsWith("amqps:") && tlsOptions(surroundings)),
    ...(url.user && { credentials: credentials.plain(url.user, url.password) }),
    // The library passes on to its socket what it does not know itself.
    ...{ signal: socket.signal },
    timeout: CONNECT_MS,
    noDelay: true,
  });
  /** The broker's own words, where the library would only say that the channel is closed. */
  let failure: Error | undefined;
  const note = (error: Error): void => {
    failure ??= error;
  };
  connection.on("error", note);
  // A broker that is short of memory or disk reads nothing, not even this.
  const close = (): Promise<void> =>
    within(connection.close(), GOODBYE_MS, surroundings.clock).finally(() => socket.abort());

  return orClose(close, async () => {
    const channel = await connection.createConfirmChannel();
    channel.on("error", note);
    // A message that is returned is confirmed as well, afterwards.
    channel.on("return", () => note(new Error("No queue is bound to take the event.")));
    const { durable, internal, auto_deleted: autoDelete } = values;
    if (exchange && type) await channel.assertExchange(exchange, type, { durable, internal, autoDelete });
    else if (exchange) await channel.checkExchange(exchange);

    async function send(messages: Message[]): Promise<void> {
      if (failure) throw failure;
      for (const message of messages) {
        channel.publish(exchange, routingKey, Buffer.from(envelopeOf(message)), {
          contentType: "application/json",
          headers: { "minio-bucket": message.bucket, "minio-event": message.name },
          deliveryMode: values.delivery_mode || undefined,
          mandatory,
        });
      }
      await channel.waitForConfirms().catch(note);
      if (failure) throw failure;
    }
    return { maxBatch: 256, send, close };
  });
}
