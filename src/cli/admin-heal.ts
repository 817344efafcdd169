import type { HealItem, HealStatus } from "../admin/heal.ts";
import { USAGE_PATH, type UsageReport } from "../admin/usage-report.ts";
import { ignore } from "../common/errors.ts";
import type { HealTotals } from "../services/heal/sequence.ts";
import { type AdminCommands, done, type Invocation, type Outcome, splitTarget } from "./admin-command.ts";
import { bar, counted, printable, size } from "./format.ts";
import type { OptionTable } from "./option.ts";
import { parseSwitch } from "./values.ts";

const POLL_MS = 200;
const MAX_LISTED = 1000;
const CLEAR_LINE = "\r\x1b[K";

const OPTIONS = {
  deep: {
    flag: "deep",
    help: "Read and check every block, and not only that each shard is there.",
    parse: parseSwitch,
  },
  dryRun: { flag: "dry-run", help: "Report damage, and repair nothing.", parse: parseSwitch },
  force: { flag: "force", help: "Begin again if a heal of this path is running.", parse: parseSwitch },
  stop: { flag: "stop", help: "Stop the heal of this path that is running.", parse: parseSwitch },
} satisfies OptionTable;

/** Undefined for an item that no drive lacked or had damaged. */
function finding({ bucket, object, detail, type, before, after }: HealItem): string | undefined {
  const isBad = ({ state }: { state: string }): boolean => state === "missing" || state === "corrupt";
  const places = before.drives.filter(isBad).map(({ endpoint, state }) => `${state} on ${endpoint}`);
  if (places.length === 0) return undefined;
  const verdict = after.drives.some(isBad) ? "damaged " : "repaired";
  const name = type === "metadata" ? `(${object})` : `${bucket}/${object}`;
  return printable(`${verdict}  ${name}: ${places.join(", ")}.${detail && detail !== object ? ` ${detail}` : ""}`);
}

function checked({ objects, bytes }: HealTotals): string {
  return `${counted(objects, "object")}, ${size(bytes)}`;
}

/** The total is the scanner's last count, so the share is an estimate. */
function progress(totals: HealTotals, expected: number | undefined): string {
  const share = expected ? Math.min(1, totals.objects / expected) : undefined;
  const drawn = share === undefined ? "" : `▕${bar(share)}▏ ${String(Math.floor(share * 100)).padStart(3)}%  `;
  return `${drawn}${checked(totals)}, ${totals.repaired} repaired`;
}

async function follow(
  { api, isJson }: Invocation,
  path: string,
  clientToken: string,
  expected: () => number | undefined,
): Promise<Outcome> {
  const hasBar = process.stderr.isTTY && !isJson;
  const damaged: HealItem[] = [];
  for (;;) {
    const { items, totals, summary, detail } = await api.json<HealStatus>("POST", path, { query: { clientToken } });
    if (hasBar) process.stderr.write(CLEAR_LINE);
    for (const item of items) {
      const line = finding(item);
      if (line && !isJson) console.log(line);
      if (line && damaged.length < MAX_LISTED) damaged.push(item);
    }
    if (summary !== "running") {
      const counts = `${totals.damaged} damaged, ${totals.repaired} repaired, ${totals.incomplete} not whole on every drive`;
      const text = `Checked ${checked(totals)}: ${counts}.${detail ? `\nThe heal did not get to everything. ${detail}` : ""}`;
      const exitCode = summary === "finished" && totals.incomplete === 0 ? 0 : 1;
      return { text, value: { summary, detail, ...totals, items: damaged }, exitCode };
    }
    if (hasBar) process.stderr.write(progress(totals, expected()));
    await Bun.sleep(POLL_MS);
  }
}

async function heal(invocation: Invocation): Promise<Outcome> {
  const { api, args, flag } = invocation;
  const { bucket, rest: prefix } = splitTarget(args[0] ?? "");
  const path = `/heal/${bucket}${prefix && `/${prefix}`}`;
  if (flag(OPTIONS.stop)) {
    await api.send("POST", path, { query: { forceStop: "true" } });
    return done("The heal is stopped.");
  }
  const body = { recursive: true, dryRun: flag(OPTIONS.dryRun), scanMode: flag(OPTIONS.deep) ? 2 : 1 };
  const query = { forceStart: flag(OPTIONS.force) ? "true" : undefined };
  const { clientToken } = await api.json<{ clientToken: string }>("POST", path, { query, body });
  let usage: UsageReport | undefined;
  api.client.getJson<UsageReport>(USAGE_PATH, { bucket, prefix, depth: 0 }).then((report) => {
    usage = report;
  }, ignore);
  return follow(invocation, path, clientToken, () => usage?.objects);
}

export const HEAL_COMMANDS: AdminCommands = {
  heal: {
    usage: "[BUCKET[/PREFIX]]",
    summary: "Check every drive's copy of each object, and repair it",
    options: OPTIONS,
    run: heal,
  },
};
