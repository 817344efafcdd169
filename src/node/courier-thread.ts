/** The entry point of the thread that delivers events to their targets. */
import { Router } from "../grid/router.ts";
import { loadTrustedCertificates } from "../http/certificates.ts";
import { Courier } from "../services/events/courier.ts";
import { deliverEvents, hangUp, probeTarget } from "../services/events/protocol.ts";
import type { Settings } from "./settings.ts";
import { enterThread } from "./thread.ts";

const router = new Router();
const { setup, clock } = enterThread<Pick<Settings, "certsDir">>(router);
const courier = new Courier(clock, () => loadTrustedCertificates(setup.certsDir));
router.onCall(deliverEvents, (request, { signal }) => courier.deliver(request.setup, request.records, signal));
router.onCall(probeTarget, (target) => courier.probe(target));
router.onCall(hangUp, (target) => courier.hangUp(target));
