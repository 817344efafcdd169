import { randomBytes } from "node:crypto";
import mqtt from "mqtt";
import { ignore } from "../../../common/errors.ts";
import type { TargetValues } from "../subsystems.ts";
import { CLIENT_NAME, CONNECT_MS, envelopeOf, type Link, type Message, type Surroundings } from "./link.ts";
import { tlsOptions } from "./tls.ts";

const KEEP_ALIVE_MS = 10_000;
/** Brokers take only so many unacknowledged messages: Mosquitto 20. */
const IN_FLIGHT = 16;

export async function connectMqtt(values: TargetValues<"mqtt">, surroundings: Surroundings): Promise<Link> {
  const { broker, topic } = values;
  const url = broker.href.replace(/^(ssl|tls|tcps):/, "mqtts:").replace(/^tcp:/, "mqtt:");
  const client = mqtt.connect(url, {
    ...(/^(mqtts|wss):/.test(url) && tlsOptions(surroundings)),
    // A second client with the same id would throw the first out.
    clientId: `${CLIENT_NAME}${randomBytes(8).toString("hex")}`,
    username: values.username ?? (broker.user || undefined),
    password: values.password ?? (broker.password || undefined),
    keepalive: Math.ceil((values.keep_alive_interval || KEEP_ALIVE_MS) / 1000),
    connectTimeout: CONNECT_MS,
    reconnectPeriod: 0,
  });
  const close = (): Promise<void> => client.endAsync(true);
  // The library would keep a publication waiting for a connection that never comes back.
  let failure: Error | undefined;
  let interrupt: (error: Error) => void = ignore;
  const fail = (error: Error): void => {
    failure ??= error;
    interrupt(failure);
    close().catch(ignore);
  };
  client.on("error", fail).on("close", () => fail(new Error("The broker closed the connection.")));
  const unlessFailed = (work: () => Promise<unknown>): Promise<void> =>
    new Promise((resolve, reject) => {
      interrupt = reject;
      if (failure) reject(failure);
      else work().then(() => resolve(), reject);
    });

  await unlessFailed(() => new Promise((resolve) => client.once("connect", resolve)));
  const qos = values.qos as 0 | 1 | 2;
  const send = (messages: Message[]): Promise<void> =>
    unlessFailed(() =>
      Promise.all(messages.map((message) => client.publishAsync(topic, envelopeOf(message), { qos }))),
    );
  return { maxBatch: IN_FLIGHT, send, close };
}
