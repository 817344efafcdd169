import type { TargetSetup } from "../subsystems.ts";
import type { Link, Surroundings } from "./link.ts";

/** An adapter, and with it its library, is loaded when a target first needs it. */
export async function connectTo({ type, values }: TargetSetup, surroundings: Surroundings): Promise<Link> {
  switch (type) {
    case "webhook":
      return (await import("./webhook.ts")).connectWebhook(values, surroundings);
    case "amqp":
      return (await import("./amqp.ts")).connectAmqp(values, surroundings);
    case "nats":
      return (await import("./nats.ts")).connectNats(values, surroundings);
    case "mqtt":
      return (await import("./mqtt.ts")).connectMqtt(values, surroundings);
    case "redis":
      return (await import("./redis.ts")).connectRedis(values);
    case "postgresql":
      return (await import("./postgres.ts")).connectPostgres(values, surroundings);
    case "mysql":
      return (await import("./mysql.ts")).connectMysql(values, surroundings);
    case "kafka":
      return (await import("./kafka.ts")).connectKafka(values, surroundings);
    case "elasticsearch":
      return (await import("./elasticsearch.ts")).connectElasticsearch(values, surroundings);
  }
}
