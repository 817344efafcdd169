import type { Reply } from "../../http/reply.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { each, field, group, root, xmlReply } from "../xml-output.ts";

export async function getObjectTagging({ bucket, key }: S3Request, { store }: S3Context): Promise<Reply> {
  const { tags = [] } = await store.headObject(bucket, key);

  const entries = each(tags, ([name, value]) => group("Tag", field("Key", name), field("Value", value)));
  return xmlReply(root("Tagging", group("TagSet", entries)));
}
