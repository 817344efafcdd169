import { isIP } from "node:net";
import { compatibilityPartitioner, GenericError, ProduceAcks, Producer } from "@platformatic/kafka";
import type { TargetValues } from "../subsystems.ts";
import {
  CLIENT_NAME,
  CONNECT_MS,
  envelopeOf,
  type Link,
  type Message,
  orClose,
  Refusal,
  type Surroundings,
} from "./link.ts";
import { tlsOptions } from "./tls.ts";

const MECHANISMS = { plain: "PLAIN", sha256: "SCRAM-SHA-256", sha512: "SCRAM-SHA-512" } as const;

function isTooLarge(error: unknown): boolean {
  return (
    GenericError.isGenericError(error as Error) && Boolean((error as GenericError).findBy("apiId", "MESSAGE_TOO_LARGE"))
  );
}

export function connectKafka(values: TargetValues<"kafka">, surroundings: Surroundings): Promise<Link> {
  const { brokers, topic, sasl_username: username, sasl_password: password } = values;
  const { client_tls_cert: cert, client_tls_key: key, tls_skip_verify: skipVerify } = values;
  if (values.sasl && !(username && password)) throw new Error("sasl needs sasl_username and sasl_password.");
  const producer = new Producer({
    clientId: CLIENT_NAME,
    bootstrapBrokers: brokers,
    ...(values.tls && {
      tls: tlsOptions(surroundings, { cert, key, skipVerify }),
      tlsServerName: !brokers.some(({ host }) => isIP(host)),
    }),
    ...(values.sasl && { sasl: { mechanism: MECHANISMS[values.sasl_mechanism], username, password } }),
    acks: ProduceAcks.ALL,
    compression: values.compression_codec ?? "none",
    // As Java's clients do, so an object's events stay in one partition.
    partitioner: compatibilityPartitioner,
    autocreateTopics: true,
    connectTimeout: CONNECT_MS,
    // Enough for a new topic to get its leader. Longer outages are the queue's business.
    retries: 3,
    retryDelay: 300,
  });
  const close = (): Promise<void> => producer.close(true);

  async function send(batch: Message[]): Promise<void> {
    const messages = batch.map((message) => ({
      topic,
      key: Buffer.from(message.path),
      value: Buffer.from(envelopeOf(message)),
    }));
    await producer.send({ messages }).catch((error: unknown) => {
      throw isTooLarge(error) ? new Refusal("The event is too large for the topic.") : error;
    });
  }

  return orClose(close, async () => {
    await producer.metadata({ topics: [topic], autocreateTopics: true });
    return { maxBatch: values.batch_size || 256, send, close };
  });
}
