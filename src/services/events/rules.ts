/** Which events of a bucket go to which target. */
import { defineBucketSetting } from "../../store/bucket-setting.ts";
import { type EventName, nameUnder } from "./names.ts";

/** What a rule or a watcher asks for. */
export interface Interest {
  /** Names of events, or of their families. */
  events: string[];
  /** In both, `*` stands for any text. */
  prefix?: string;
  suffix?: string;
}

export interface EventRule extends Interest {
  id?: string;
  /** The end of its ARN, such as `primary:webhook`. The region is left out, as it may change. */
  target: string;
}

export const NOTIFICATION = defineBucketSetting<EventRule[]>("notification");

export function arnOf(target: string, region: string): string {
  return `arn:minio:sqs:${region}:${target}`;
}

export function parseArn(arn: string): { region: string; target: string } | undefined {
  const [, region, target] = /^arn:minio:sqs:([^:]*):([^:]+:[^:]+)$/.exec(arn) ?? [];
  return region === undefined || target === undefined ? undefined : { region, target };
}

/** Whether the key is these pieces in their order, with any text between them. */
function isMadeOf(key: string, [first = "", ...others]: string[]): boolean {
  const last = others.pop() ?? "";
  if (!key.startsWith(first)) return false;
  let at = first.length;
  for (const piece of others) {
    const found = key.indexOf(piece, at);
    if (found < 0) return false;
    at = found + piece.length;
  }
  return key.length - last.length >= at && key.endsWith(last);
}

/** The name that the event goes by for this interest. Undefined if it is of none. */
export function nameFor({ events, prefix, suffix }: Interest, event: EventName, key: string): string | undefined {
  const name = nameUnder(events, event);
  if (name === undefined || (prefix && !isMadeOf(key, `${prefix}*`.split("*")))) return undefined;
  return suffix && !isMadeOf(key, `*${suffix}`.split("*")) ? undefined : name;
}
