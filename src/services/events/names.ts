/** What can happen to a bucket or an object, by the names that AWS and MinIO give it. */

/** Each event is announced by its key here. A rule may also ask for it by the name beside that, and then gets that name. */
const OTHER_NAMES = {
  "s3:ObjectCreated:Put": undefined,
  "s3:ObjectCreated:Post": undefined,
  "s3:ObjectCreated:Copy": undefined,
  "s3:ObjectCreated:CompleteMultipartUpload": undefined,
  "s3:ObjectCreated:PutLegalHold": undefined,
  "s3:ObjectRetention:Put": "s3:ObjectCreated:PutRetention",
  "s3:ObjectTagging:Put": "s3:ObjectCreated:PutTagging",
  "s3:ObjectTagging:Delete": "s3:ObjectCreated:DeleteTagging",
  "s3:ObjectAcl:Put": undefined,
  "s3:ObjectRemoved:Delete": undefined,
  "s3:ObjectRemoved:DeleteMarkerCreated": undefined,
  "s3:LifecycleExpiration:Delete": "s3:ObjectRemoved:Delete",
  "s3:LifecycleExpiration:DeleteMarkerCreated": "s3:ObjectRemoved:DeleteMarkerCreated",
  "s3:ObjectAccessed:Get": undefined,
  "s3:ObjectAccessed:Head": undefined,
  "s3:ObjectAccessed:Attributes": undefined,
  "s3:ObjectAccessed:GetRetention": undefined,
  "s3:ObjectAccessed:GetLegalHold": undefined,
  "s3:BucketCreated:*": undefined,
  "s3:BucketRemoved:*": undefined,
  "s3:Replication:OperationCompletedReplication": undefined,
  "s3:Replication:OperationFailedReplication": undefined,
  "s3:Replication:OperationMissedThreshold": undefined,
  "s3:Replication:OperationNotTracked": undefined,
  "s3:Replication:OperationReplicatedAfterThreshold": undefined,
  "s3:ObjectRestore:Post": undefined,
  "s3:ObjectRestore:Completed": undefined,
  "s3:ObjectRestore:Delete": undefined,
  "s3:LifecycleTransition": "s3:ObjectTransition:Complete",
  "s3:ObjectTransition:Failed": undefined,
} as const;

export type EventName = keyof typeof OTHER_NAMES;

/** AWS or MinIO has these, and Bunker would never announce them. */
const UNSUPPORTED =
  /^s3:((Scanner|MultipartUpload|ObjectAnnotation|LifecycleDelMarkerExpiration):|(IntelligentTiering|ReducedRedundancyLostObject|ObjectRemoved:(NoOP|DeleteAllVersions))$)/;

/** `s3:ObjectCreated:*` for `s3:ObjectCreated:Put`. */
function familyOf(name: string): string {
  return name.replace(/^(s3:\w+:).*/, "$1*");
}

/** For each event, every way to ask for it, with the name that it then goes by. */
const SELECTORS: ReadonlyMap<string, (readonly [selector: string, name: string])[]> = new Map(
  Object.entries(OTHER_NAMES).map(([event, other]) => [
    event,
    (other ? [event, other] : [event]).flatMap((name) => [[name, name] as const, [familyOf(name), name] as const]),
  ]),
);

const KNOWN: ReadonlySet<string> = new Set([...SELECTORS.values()].flat().map(([selector]) => selector));

export function supportFor(selector: string): "supported" | "unsupported" | "unknown" {
  if (KNOWN.has(selector)) return "supported";
  return UNSUPPORTED.test(selector) ? "unsupported" : "unknown";
}

/** The name under which these selectors ask for the event, if they do. */
export function nameUnder(selectors: readonly string[], event: EventName): string | undefined {
  return SELECTORS.get(event)?.find(([selector]) => selectors.includes(selector))?.[1];
}

export function isRead(name: string): boolean {
  return name.startsWith("s3:ObjectAccessed:");
}

export function isRemoval(name: string): boolean {
  return name === "s3:ObjectRemoved:Delete" || name === "s3:LifecycleExpiration:Delete";
}
