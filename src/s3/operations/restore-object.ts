import type { Reply } from "../../http/reply.ts";
import { confirmAccess } from "../access/gate.ts";
import { invalidArgument, notImplemented, S3Error } from "../errors.ts";
import { announce } from "../objects/announce.ts";
import { versionHeaders } from "../objects/object-headers.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { readXml } from "../xml/body.ts";
import { malformedXml, type XmlElement } from "../xml/input.ts";

/** AWS's limit. */
const MAX_DAYS = 30_000;
const SPEEDS = ["Expedited", "Standard", "Bulk"];

export async function restoreObject(request: S3Request, context: S3Context): Promise<Reply> {
  const { bucket, key, version } = request;
  const days = parseDays(await readXml(request, context, "RestoreRequest"));

  const object = await context.store.headObject(bucket, key, version);
  confirmAccess(request, object);
  const { transition } = object;
  const restorer = context.tiering?.restorer;
  if (!transition || !restorer) {
    throw new S3Error("InvalidObjectState", "Restore is not allowed for the object's current storage class");
  }
  const outcome = await restorer.restore(bucket, object, transition, days);
  if (outcome === "begun") await announce(request, context, "s3:ObjectRestore:Post", object);
  restorer.hasten(transition.id);

  if (outcome === "underWay") throw new S3Error("RestoreAlreadyInProgress", "Object restore is already in progress");
  return { status: outcome === "begun" ? 202 : 200, headers: versionHeaders(request, object) };
}

/** Every speed is the same here. */
function parseDays(element: XmlElement): number {
  if (["Type", "SelectParameters", "OutputLocation"].some((name) => element.optional(name))) {
    throw notImplemented("restores that select from an object or write elsewhere");
  }
  element.only("Days", "GlacierJobParameters", "Tier", "Description").choice("Tier", SPEEDS);
  element.optional("GlacierJobParameters")?.only("Tier").choice("Tier", SPEEDS);
  const days = element.integer("Days");
  if (days === undefined) throw malformedXml("RestoreRequest has no Days");
  if (days < 1 || days > MAX_DAYS) throw invalidArgument("Days", String(days), `Days must be from 1 to ${MAX_DAYS}.`);
  return days;
}
