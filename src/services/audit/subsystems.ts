import { isAbsolute } from "node:path";
import {
  between,
  InvalidValue,
  parseDurationMs,
  parseHeaderValue,
  parseWebhookUrl,
  wholeNumber,
} from "../../common/values.ts";
import { enableKey } from "../config/resolve.ts";
import { defineSubsystem } from "../config/subsystem.ts";

/** Clients choose much of an entry, so it must not be possible to append them to a script or to a drive's files. */
function parseLogPath(text: string): string {
  if (isAbsolute(text) && /^[^\0]*\.(log|jsonl)$/.test(text)) return text;
  throw new InvalidValue("an absolute path that ends in .log or .jsonl");
}

const WEBHOOK_KEYS = {
  enable: enableKey("off"),
  endpoint: { type: "url", help: "Where entries are posted.", required: true, parse: parseWebhookUrl },
  auth_token: { type: "string", help: "The whole Authorization header.", secret: true, parse: parseHeaderValue },
  batch_size: {
    type: "number",
    help: "The most entries in one request, each on its own line.",
    fallback: "1",
    parse: wholeNumber(1, 10_000),
  },
  queue_size: {
    type: "number",
    help: "The most entries that wait in memory.",
    fallback: "100000",
    parse: wholeNumber(1, 1_000_000),
  },
  http_timeout: {
    type: "duration",
    help: "How long a request may take before it is tried again.",
    fallback: "5s",
    parse: between(parseDurationMs, "100ms", "10m"),
  },
} as const;

const MINIO_DEFAULTS = {
  client_cert: "",
  client_key: "",
  proxy: "",
  queue_dir: "",
  max_retry: "0",
  retry_interval: "3s",
};

export const AUDIT_WEBHOOK = defineSubsystem({
  name: "audit_webhook",
  help: "Posts an entry for each request to a URL.",
  hasTargets: true,
  keys: WEBHOOK_KEYS,
  minioDefaults: MINIO_DEFAULTS,
});

export const LOGGER_WEBHOOK = defineSubsystem({
  name: "logger_webhook",
  help: "Posts the server's log to a URL.",
  hasTargets: true,
  keys: WEBHOOK_KEYS,
  minioDefaults: MINIO_DEFAULTS,
});

export const AUDIT_FILE = defineSubsystem({
  name: "audit_file",
  help: "Appends a line for each request to a file on the node that served it.",
  keys: {
    enable: enableKey("on"),
    path: { type: "path", help: "An absolute path that ends in .log or .jsonl.", required: true, parse: parseLogPath },
  },
});
