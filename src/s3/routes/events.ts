import type { Routes } from "../operation.ts";
import { getBucketNotification, putBucketNotification } from "../operations/bucket-notification.ts";
import { listenNotification } from "../operations/listen-notification.ts";

// biome-ignore format: a table reads best with one row per line
export const EVENT_ROUTES: Routes = {
  "PUT bucket?notification": { api: "PutBucketNotification",    action: "s3:PutBucketNotification",    run: putBucketNotification },
  "GET bucket?notification": { api: "GetBucketNotification",    action: "s3:GetBucketNotification",    run: getBucketNotification },
  "GET bucket?events":       { api: "ListenBucketNotification", action: "s3:ListenBucketNotification", run: listenNotification },
  "GET service?events":      { api: "ListenNotification",       action: "s3:ListenNotification",       run: listenNotification },
};
