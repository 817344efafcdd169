/** The entry point of the scanner's thread. */
import { Router } from "../grid/router.ts";
import { Scanner, type ScannerSettings } from "../services/scanner/scanner.ts";
import { enterThreadWithSets, type SetsSetup } from "./thread-sets.ts";

const router = new Router();
const { setup, sets, main, clock } = enterThreadWithSets<SetsSetup & ScannerSettings>(router);
new Scanner({ settings: setup, sets, main, clock }).start(router);
