import type { Account } from "../../protocol.ts";
import { folderOf } from "../format.ts";

const S3_ARN = "arn:aws:s3:::";

export interface OwnPolicy {
  Statement: { Effect?: string; Resource?: string | string[] }[];
}

/** The folders that a person's policy allows something in. They may have no other way to find them. */
export function placesIn({ Statement }: OwnPolicy, { variables }: Account): { bucket: string; prefix: string }[] {
  const paths = Statement.flatMap(({ Effect, Resource = [] }) => (Effect === "Allow" ? Resource : []))
    .filter((resource) => resource.startsWith(S3_ARN))
    .map((resource) => resource.slice(S3_ARN.length).replace(/\$\{(.+?)\}/g, (_, name) => variables[name] ?? "*"))
    .map((pattern) => folderOf(pattern.replace(/[*?].*/s, "")));
  return [...new Set(paths)].filter(Boolean).map((path) => {
    const slash = path.indexOf("/");
    return { bucket: path.slice(0, slash), prefix: path.slice(slash + 1) };
  });
}
