/** What events cost a small PUT, on one node with four drives: with a webhook that is dead, one that answers, and none. */
import { freePort } from "../test/support/ports.ts";
import { type BenchOptions, BUCKET, BUNKER, Deployment } from "./deployment.ts";
import { compare, KIB, rate, type Sample, under } from "./load.ts";
import { Objects, xmlBody } from "./objects.ts";
import { type Row, timesPeer } from "./report.ts";

const RULES = `<NotificationConfiguration><QueueConfiguration>
  <Queue>arn:minio:sqs::_:webhook</Queue><Event>s3:ObjectCreated:*</Event>
</QueueConfiguration></NotificationConfiguration>`;
/** The runs of one server differ by about this much. */
const AS_QUICK = 0.85;

async function sendEventsTo(deployment: Deployment, endpoint: string): Promise<void> {
  await deployment.stop();
  await deployment.start({
    BUNKER_NOTIFY_WEBHOOK_ENABLE: "on",
    BUNKER_NOTIFY_WEBHOOK_ENDPOINT: endpoint,
    // A full queue would make the writes cheaper.
    BUNKER_NOTIFY_WEBHOOK_QUEUE_LIMIT: "100000000",
  });
  await deployment.send({ method: "PUT", path: BUCKET, query: "notification=", ...xmlBody(RULES) });
}

export async function benchEvents(options: BenchOptions): Promise<Row[]> {
  let received = 0;
  await using webhook = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Response(String(++received)) });
  await using dead = await Deployment.create(BUNKER, options.dir);
  await sendEventsTo(dead, `http://127.0.0.1:${freePort()}`);
  const withDeadTarget = new Objects(dead, 4 * KIB);

  const rows: Row[] = [];
  for (const endpoint of [undefined, webhook.url.href]) {
    await using other = await Deployment.create(BUNKER, options.dir);
    if (endpoint) await sendEventsTo(other, endpoint);
    const sides = [withDeadTarget, new Objects(other, 4 * KIB)];
    for (const clients of [1, 32]) {
      const name = `4 KiB PUT, ${clients === 1 ? "1 client" : `${clients} clients`}, against ${endpoint ? "a live target" : "no rules"}`;
      const load = under({ clients, seconds: options.quick ? 0.1 : 2 }, (side) => side.put);
      const round = async (side: Objects): Promise<Sample> => {
        const sample = await load(side);
        // The live target's backlog must not be delivered during the other side's turn.
        while (endpoint && side !== withDeadTarget && received < side.count) await Bun.sleep(10);
        return sample;
      };
      const target = endpoint ? timesPeer(AS_QUICK) : undefined;
      rows.push(await compare(sides, { name, round, ...rate("requests/s"), target }, options));
    }
  }
  return rows;
}
