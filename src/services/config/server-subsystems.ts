/** The settings of `bunker server` that can also be stored. */
import { between, oneOf, parseDurationMs, parseParity, parseRegion } from "../../common/values.ts";
import { defineSubsystem } from "./subsystem.ts";

export const SITE = defineSubsystem({
  name: "site",
  help: "Where the deployment is.",
  keys: {
    region: {
      type: "string",
      help: "The region that requests must be signed for. Without one, any is accepted.",
      variables: ["REGION", "SITE_REGION"],
      parse: parseRegion,
    },
  },
});

export const STORAGE_CLASS = defineSubsystem({
  name: "storage_class",
  help: "The parity of new objects.",
  keys: {
    standard: { type: "EC:N", help: "Parity drives for STANDARD, at most half of a set.", parse: parseParity },
    rrs: { type: "EC:N", help: "Parity drives for REDUCED_REDUNDANCY, at most those of STANDARD.", parse: parseParity },
  },
});

export const API = defineSubsystem({
  name: "api",
  help: "The S3 API.",
  keys: {
    cors_allow_origin: {
      type: "csv",
      help: "Origins whose pages may call STS and the buckets that have no CORS rules. * is a wildcard.",
      parse: (text: string): string[] => text.split(/[\s,]+/).filter(Boolean),
    },
    stale_uploads_expiry: {
      type: "duration",
      help: "The age at which an unfinished multipart upload is aborted.",
      fallback: "24h",
      parse: between(parseDurationMs, "1ms", "36500d"),
    },
    stale_uploads_cleanup_interval: {
      type: "duration",
      help: "How often to look for stale uploads and left-overs of cut-off writes, from 10ms to 24d.",
      fallback: "1m",
      needsRestart: true,
      // Timers overflow at 2^31 ms, just under 25 days.
      parse: between(parseDurationMs, "10ms", "24d"),
    },
  },
});

const parseInterval = between(parseDurationMs, "100ms", "365d");

export const SCANNER = defineSubsystem({
  name: "scanner",
  help: "The background scanner, which counts usage and finds damage.",
  keys: {
    speed: {
      type: "string",
      help: "The scanner's pace: fastest, fast, default, slow or slowest.",
      fallback: "default",
      needsRestart: true,
      parse: oneOf("fastest", "fast", "default", "slow", "slowest"),
    },
    pass_interval: {
      type: "duration",
      help: "The time between full passes, which check that every drive has every object, from 100ms to 365d.",
      fallback: "24h",
      needsRestart: true,
      parse: parseInterval,
    },
    bitrot_interval: {
      type: "duration",
      help: "The time between full passes that also verify every block, from 100ms to 365d, or off.",
      fallback: "30d",
      needsRestart: true,
      parse: (text: string): number => (/^off$/i.test(text) ? Number.POSITIVE_INFINITY : parseInterval(text)),
    },
  },
});
