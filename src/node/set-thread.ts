/** The entry point of a set worker. */
import { Router } from "../grid/router.ts";
import { serveSets } from "../set/serve-sets.ts";
import { enterThreadWithSets } from "./thread-sets.ts";

const router = new Router();
serveSets(router, enterThreadWithSets(router).sets);
