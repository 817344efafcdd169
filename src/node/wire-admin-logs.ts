import { HEALTH_PATH } from "../admin/health.ts";
import { auditEntry, type Recorder } from "../admin/request-records.ts";
import type { Tracer } from "../admin/trace.ts";
import { loadTrustedCertificates } from "../http/certificates.ts";
import type { FinishedRequest } from "../s3/exchange.ts";
import { checkLogFile, logFile, Outlets, webhook } from "../services/audit/destinations.ts";
import { AUDIT_FILE, AUDIT_WEBHOOK, LOGGER_WEBHOOK } from "../services/audit/subsystems.ts";
import type { NodeParts } from "./node-parts.ts";

/** Connects the audit log and the server's log to their targets. Returns what is to hear of every request. */
export function wireLogs(parts: NodeParts, host: string, tracer: Tracer): (finished: FinishedRequest) => void {
  const { config, settings, node, clock, log } = parts;
  const audit = new Outlets(clock, log);
  const logger = new Outlets(clock, log);
  for (const [subsystem, outlets] of [
    [AUDIT_WEBHOOK, audit],
    [LOGGER_WEBHOOK, logger],
  ] as const) {
    config.onChange(subsystem, (targets) =>
      outlets.configure(subsystem, targets, (values) => webhook(values, loadTrustedCertificates(settings.certsDir))),
    );
  }
  config.onChange(AUDIT_FILE, (targets) => audit.configure(AUDIT_FILE, targets, logFile));
  config.beforeChange(AUDIT_FILE, async (targets) => {
    for (const values of targets.values()) await checkLogFile(values);
  });
  parts.afterDrain(() => audit.close());
  parts.afterDrain(() => logger.close());

  const recorder = (): Recorder => ({ host, deployment: node.supervisor.map?.deployment, now: clock.now() });
  parts.host.onLogLine((line) => {
    if (logger.isOn)
      logger.add(JSON.stringify({ ...JSON.parse(line), deploymentid: recorder().deployment, requestNode: host }));
  });
  return (finished: FinishedRequest): void => {
    if (!audit.isOn && !tracer.isOn) return;
    if (finished.kind === "own" && finished.details.path.startsWith(HEALTH_PATH)) return;
    if (audit.isOn) audit.add(JSON.stringify(auditEntry(finished, recorder())));
    if (tracer.isOn) tracer.observe(finished, recorder());
  };
}
