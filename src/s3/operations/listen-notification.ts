/** MinIO's `?events`: a reply that never ends, with a line of JSON for each event. */
import { errorCode } from "../../common/errors.ts";
import type { Reply } from "../../http/reply.ts";
import { isAllowed, judge } from "../../iam/authorize.ts";
import type { Sighted, Sightings } from "../../services/events/watchers.ts";
import { admitAgain } from "../access/admission.ts";
import { bucketAccess, findBucket } from "../access/gate.ts";
import { countArgument } from "../arguments.ts";
import { invalidArgument, notImplemented } from "../errors.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { parseInterest } from "../rules/notification.ts";

/** Well inside the time after which a silent connection is closed. */
const LONGEST_PING_SECONDS = 60;
const LINES_PER_CHUNK = 64;

export async function listenNotification(request: S3Request, context: S3Context): Promise<Reply> {
  const { bucket, query } = request;
  if (!context.events) throw notImplemented("bucket events");
  const interest = parseInterest(query);
  const pingSeconds = countArgument(query, "ping");
  if (pingSeconds === 0) throw invalidArgument("ping", "0", "ping must be at least 1 second.");
  if (bucket) await context.store.headBucket(bucket);

  const sightings = context.events.watchers.watch({ ...interest, bucket });

  const headers = { "Content-Type": "text/event-stream", "Cache-Control": "no-cache", "X-Accel-Buffering": "no" };
  return { status: 200, headers, body: lines(request, context, sightings, pingSeconds) };
}

/** It ends when the caller loses access. A client then asks again, and is told why. */
async function* lines(
  request: S3Request,
  context: S3Context,
  sightings: AsyncIterable<Sightings>,
  pingSeconds: number | undefined,
): AsyncGenerator<Uint8Array> {
  const { clock } = context;
  let pingAt = 0;
  for await (const { items, dropped } of sightings) {
    request.connection.throwIfClosed();
    const isPingDue = clock.monotonic() >= pingAt;
    if (items.length === 0 && dropped === 0 && !isPingDue) continue;
    if (!(await isStillAllowed(request, context))) return;
    const shown = request.bucket ? items : await ofVisibleBuckets(items, request, context);
    for (let at = 0; at < shown.length; at += LINES_PER_CHUNK) {
      const chunk = shown.slice(at, at + LINES_PER_CHUNK).map(({ record }) => `{"Records":[${record}]}\n`);
      yield Buffer.from(chunk.join(""));
    }
    if (dropped > 0) yield Buffer.from(`{"Records":null,"Dropped":${dropped}}\n`);
    if (!isPingDue) continue;
    pingAt = clock.monotonic() + 1000 * Math.min(pingSeconds ?? 1, LONGEST_PING_SECONDS);
    yield Buffer.from(pingSeconds === undefined ? " " : '{"Records":null}\n');
  }
}

async function isStillAllowed(request: S3Request, context: S3Context): Promise<boolean> {
  try {
    await admitAgain(request, { action: request.access.action }, context);
    return true;
  } catch (error) {
    if (errorCode(error) === "AccessDenied" || errorCode(error) === "NoSuchBucket") return false;
    throw error;
  }
}

/** Watching everything does not get round a Deny on a bucket, nor into another tenant's. */
async function ofVisibleBuckets(items: Sighted[], { caller }: S3Request, context: S3Context): Promise<Sighted[]> {
  const visible = new Set<string>();
  for (const bucket of new Set(items.map((item) => item.bucket))) {
    const access = { bucket, ...bucketAccess(await findBucket(bucket, context), context.policies) };
    const isDenied = judge(caller, { ...access, action: "s3:ListenBucketNotification" }) === "deny";
    if (!isDenied && isAllowed(caller, { ...access, action: "s3:ListenNotification" })) visible.add(bucket);
  }
  return items.filter(({ bucket }) => visible.has(bucket));
}
