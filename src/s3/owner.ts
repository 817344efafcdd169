import { hash } from "node:crypto";
import { field, group } from "./xml-output.ts";

/** Everything belongs to the deployment. The id has the form of AWS's canonical user ids. */
const IDENTITY = field("ID", hash("sha256", "bunker")) + field("DisplayName", "bunker");

export const OWNER = group("Owner", IDENTITY);
export const INITIATOR = group("Initiator", IDENTITY);
