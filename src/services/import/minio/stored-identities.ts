/** Reads the identities under `.minio.sys/config/iam` into the form of MinIO's export. */
import { errorMessage } from "../../../common/errors.ts";
import { identityName } from "../identities.ts";
import type { Report } from "../report.ts";
import type { Identities } from "../source.ts";
import { SYSTEM_BUCKET } from "./drives.ts";
import type { Packed } from "./message-pack.ts";
import type { SystemFiles } from "./system-files.ts";
import type { Walker } from "./walk.ts";

const ROOT = "config/iam/";
/** Site replication's own key, which means nothing to another server. */
const REPLICATOR = "site-replicator-0";

function userOf({ credentials }: Packed): object {
  const isOff = ["off", "disabled"].includes(credentials.status);
  return { secretKey: credentials.secretKey, status: isOff ? "disabled" : "enabled" };
}

/** What restricts a key is in the claims of a token that is stored with it. */
function accessKeyOf({ credentials }: Packed): object {
  const { accessKey, secretKey, sessionToken, parentUser, groups, status, name, description, comment } = credentials;
  const claims = JSON.parse(Buffer.from(sessionToken.split(".")[1], "base64url").toString());
  const isRestricted = claims["sa-policy"] !== "inherited-policy" && claims.sessionPolicy;
  return {
    ...{ parent: parentUser, accessKey, secretKey, groups, claims, status, name },
    sessionPolicy: isRestricted ? JSON.parse(Buffer.from(claims.sessionPolicy, "base64").toString()) : null,
    description: description ?? comment,
    expiration: credentials.expiration,
  };
}

const asItIs = (stored: Packed): object => stored;

/** Temporary credentials, under `sts/`, are not among them. */
const KINDS: readonly [path: RegExp, file: string, convert: (stored: Packed) => object][] = [
  [/^policies\/(.+)\/policy\.json$/s, "policies.json", (stored) => stored.Policy ?? stored],
  [/^users\/(.+)\/identity\.json$/s, "users.json", userOf],
  [/^groups\/(.+)\/members\.json$/s, "groups.json", asItIs],
  [/^service-accounts\/(.+)\/identity\.json$/s, "svcaccts.json", accessKeyOf],
  [/^policydb\/users\/(.+)\.json$/s, "user_mappings.json", asItIs],
  [/^policydb\/groups\/(.+)\.json$/s, "group_mappings.json", asItIs],
  [/^policydb\/sts-users\/(.+)\.json$/s, "stsuser_mappings.json", asItIs],
];

export async function readIdentities(walker: Walker, files: SystemFiles, report: Report): Promise<Identities> {
  const identities: Identities = new Map(KINDS.map(([, file]) => [file, Object.create(null)]));
  for await (const found of walker.keys(SYSTEM_BUCKET, ROOT)) {
    if ("cause" in found) {
      report.add("failed", { item: `identities under ${found.prefix}` }, found.cause);
      continue;
    }
    for (const [path, file, convert] of KINDS) {
      const name = path.exec(found.key.slice(ROOT.length))?.[1];
      const entries = identities.get(file);
      if (name === undefined || !entries || (file === "svcaccts.json" && name === REPLICATOR)) continue;
      try {
        const stored = await files.readJson(found.key, found.election);
        if (stored) entries[name] = convert(stored);
      } catch (error) {
        report.add("failed", { item: identityName(file, name) }, errorMessage(error));
      }
    }
  }
  return identities;
}
