import { CLIENT_OPTIONS } from "./client-settings.ts";
import type { OptionTable } from "./option.ts";
import { SERVER_OPTIONS } from "./server-options.ts";
import { parseKmsKeys, parseRegion, parseSwitch, wholeNumber } from "./values.ts";

export const INTRODUCTION = `Usage: bunker import minio DRIVE... --to URL
       bunker import s3 SOURCE_URL --to URL

Moves buckets with their settings, every version of every object, users, groups, access keys and
policies into a running Bunker. The source is only read. Run it again to resume, or to catch up.

  minio  The drives of a stopped MinIO, of all its pools and in any order
  s3     A running MinIO, or any other S3 store

  bunker import minio /mnt/disk{1...16} --to http://127.0.0.1:9000
  bunker import s3 https://minio.example.com --to http://127.0.0.1:9000

Exit status: 0 if everything was moved, 2 if something is listed as failed, 1 on an error.`;

/** The bytes of each key, once the list has passed as the server's would. */
function parseKeyBytes(text: string): Uint8Array[] {
  parseKmsKeys(text);
  return Array.from(text.matchAll(/:\s*([\w+/-]{43})/g), ([, base64 = ""]) => Buffer.from(base64, "base64"));
}

export const IMPORT_OPTIONS = {
  to: { ...CLIENT_OPTIONS.endpoint, flag: "to", variables: [], help: "Any node of the Bunker.", fallback: undefined },
  dryRun: { flag: "dry-run", help: "Say what would be moved, and write nothing.", parse: parseSwitch },
  parallel: {
    flag: "parallel",
    placeholder: "COUNT",
    help: "How many versions are moved at once.",
    fallback: "16",
    parse: wholeNumber(1, 256),
  },
  buckets: {
    flag: "buckets",
    placeholder: "NAME,...",
    help: "Move only these buckets, and no identities.",
    parse: (text: string): string[] => [...new Set(text.split(/[\s,]+/).filter(Boolean))],
  },
  readBack: {
    flag: "read-back",
    help: "Also read every version from the target, moved now or earlier, and compare its bytes with the source's.",
    parse: parseSwitch,
  },
  delete: {
    flag: "delete",
    help: "With s3, remove the versions and bucket settings that the source does not have. Never use it once clients write to the target.",
    parse: parseSwitch,
  },
  allowStale: {
    flag: "allow-stale",
    help: "Move a key's older versions even if its latest cannot be moved, or may be on missing drives. One of them is then served in its place.",
    parse: parseSwitch,
  },
  ignoreEtags: {
    flag: "ignore-etags",
    help: "For a source whose ETags look like MD5s and are not, such as a MinIO that ran with --no-compat.",
    parse: parseSwitch,
  },
  json: { flag: "json", help: "Print each finding and the summary as a line of JSON.", parse: parseSwitch },
  sourceRegion: {
    flag: "source-region",
    placeholder: "NAME",
    help: "The region to sign for at the source.",
    fallback: "the one that it asks for",
    parse: parseRegion,
  },
  certsDir: CLIENT_OPTIONS.certsDir,
  rootUser: { ...CLIENT_OPTIONS.rootUser, help: "The access key of the target's root." },
  rootPassword: { ...CLIENT_OPTIONS.rootPassword, help: "The secret key of the target's root." },
  sourceUser: {
    variables: ["SOURCE_ACCESS_KEY_FILE", "SOURCE_ACCESS_KEY"],
    placeholder: "KEY",
    help: "The access key of the source's root. Its access keys become those of the target's root.",
    fallback: "the target's",
    secret: true,
    parse: String,
  },
  sourcePassword: {
    variables: ["SOURCE_SECRET_KEY_FILE", "SOURCE_SECRET_KEY"],
    placeholder: "KEY",
    help: "The secret key of the source's root.",
    fallback: "the target's",
    secret: true,
    parse: String,
  },
  kmsKeys: {
    ...SERVER_OPTIONS.kmsKeys,
    help: "MinIO's KMS key, for what is encrypted on its drives.",
    parse: parseKeyBytes,
  },
  envFile: SERVER_OPTIONS.envFile,
} satisfies OptionTable;
