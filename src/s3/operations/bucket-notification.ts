import type { Reply } from "../../http/reply.ts";
import { arnOf, type EventRule, NOTIFICATION } from "../../services/events/rules.ts";
import { notImplemented } from "../errors.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { parseEventRules } from "../rules/notification.ts";
import { readXml } from "../xml/body.ts";
import { each, field, group, root, xmlReply } from "../xml/output.ts";

const ROOT = "NotificationConfiguration";

export async function putBucketNotification(request: S3Request, context: S3Context): Promise<Reply> {
  const { store, events, region } = context;
  if (!events) throw notImplemented("bucket events");
  const document = await readXml(request, context, ROOT);

  await store.updateBucket(request.bucket, (settings) => {
    // Clients send back every rule to change one, so a rule whose target has gone must not block the others.
    const targets = [...events.targets, ...(NOTIFICATION.of(settings) ?? []).map(({ target }) => target)];
    const rules = parseEventRules(document, { targets, region });
    return NOTIFICATION.to(rules.length > 0 ? rules : undefined);
  });

  return { status: 200, headers: {} };
}

export async function getBucketNotification({ bucket }: S3Request, { store, region }: S3Context): Promise<Reply> {
  const rules = NOTIFICATION.of((await store.headBucket(bucket)).settings) ?? [];

  return xmlReply(
    root(
      ROOT,
      each(rules, (rule) => ruleXml(rule, region)),
    ),
  );
}

function ruleXml({ id, target, events, prefix, suffix }: EventRule, region: string): string {
  const filterRules = each(Object.entries({ prefix, suffix }), ([name, value]) =>
    value ? group("FilterRule", field("Name", name), field("Value", value)) : "",
  );
  return group(
    "QueueConfiguration",
    field("Id", id),
    field("Queue", arnOf(target, region)),
    each(events, (event) => field("Event", event)),
    filterRules && group("Filter", group("S3Key", filterRules)),
  );
}
