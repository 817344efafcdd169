/** Watches this node's drives, shares what it sees with the other nodes, and carries out the plan that follows. */
import type { Clock } from "../common/clock.ts";
import { errorMessage, ignore } from "../common/errors.ts";
import { elementAt } from "../common/lists.ts";
import type { Log } from "../common/log.ts";
import type { DriveControl, DriveOrder, DriveReport } from "../drive/control.ts";
import type { PoolFormat } from "../drive/format.ts";
import type { Peer } from "../grid/mesh.ts";
import type { ClusterMap, MappedDrive } from "../store/cluster-map.ts";
import { type Endpoint, endpointName } from "../store/layout.ts";
import { type Plan, planDrives } from "./drive-plan.ts";
import { type NodeReport, nodeReport, packReports, unpackReports } from "./node-report.ts";
import type { Settings } from "./settings.ts";

const PROBE_EVERY_MS = 3000;
/** Long enough for a busy disk. The sets stop waiting for a hung drive far sooner. */
const HUNG_AFTER_MS = 10_000;

export interface OwnDrive {
  endpoint: Endpoint;
  control: DriveControl;
}

export interface SupervisorOptions {
  settings: Pick<Settings, "layout" | "rootDriveThresholdBytes" | "standardParity">;
  self: string | undefined;
  /** By thread number. */
  drives: OwnDrive[];
  peers: Peer[];
  clock: Clock;
  log: Log;
  onChange(): void;
}

export class Supervisor {
  /** Undefined until every pool is known. */
  map: ClusterMap | undefined;
  /** Undefined until each of this node's drives has been looked at. */
  plan: Plan | undefined;
  /** Drives that were found empty or unusable and are being refilled, with why, by name. */
  readonly refilled = new Map<string, string>();
  readonly #reports = new Map<string, DriveReport>();
  readonly #busy = new Map<OwnDrive, "probe" | "order" | "hung">();
  readonly #earlierPlaces = new Map<string, Endpoint>();
  #serving: PoolFormat[] = [];
  #isReviewDue = false;
  #hasNews = false;
  #stopped = false;
  #cancelTick: () => void = ignore;

  constructor(private readonly options: SupervisorOptions) {}

  /** Many threads take long to load on few cores, which must not be held against their drives. */
  async start(): Promise<void> {
    await Promise.allSettled(this.options.drives.map(({ control }) => control.awake()));
    this.#tick();
  }

  #tick(): void {
    for (const drive of this.options.drives) this.probe(drive);
    this.#cancelTick = this.options.clock.after(PROBE_EVERY_MS, () => this.#tick());
  }

  stop(): void {
    this.#stopped = true;
    this.#cancelTick();
  }

  /** Nothing is under way or left to do on this node. */
  get isIdle(): boolean {
    return this.plan !== undefined && !this.#isReviewDue && ![...this.#busy.values()].includes("order");
  }

  get hasHungDrive(): boolean {
    return [...this.#busy.values()].includes("hung");
  }

  /** Undefined for a drive that is serving. */
  problemOf(endpoint: Endpoint): string | undefined {
    const name = endpointName(endpoint);
    const report = this.#reports.get(name);
    const problem = this.plan?.mistakes.get(name) ?? this.plan?.problems.get(name) ?? report?.cause;
    if (problem !== undefined || report?.state === "open") return problem;
    if (report) return report.state === "blank" ? "it is empty or missing." : "it waits for the other drives.";
    const peer = this.options.peers.find((candidate) => candidate.name === endpoint.node);
    return `its node does not answer${peer?.problem ? `: ${peer.problem}` : "."}`;
  }

  probe(drive: OwnDrive): void {
    if (!this.#busy.has(drive)) this.#ask(drive, "probe", drive.control.probe());
  }

  #ask(drive: OwnDrive, kind: "probe" | "order", answer: Promise<DriveReport>): void {
    const name = endpointName(drive.endpoint);
    const hear = (report: DriveReport): void => {
      this.#reports.set(name, report);
      this.#hasNews = true;
      this.#reviewSoon();
    };
    const faulty = (cause: string): DriveReport => {
      const before = this.#reports.get(name);
      return { state: "faulty", cause, format: before?.state === "draft" ? undefined : before?.format };
    };
    this.#busy.set(drive, kind);
    const cancelTimer = this.options.clock.after(HUNG_AFTER_MS, () => {
      this.#busy.set(drive, "hung");
      hear(faulty("it does not answer."));
    });
    void answer
      .catch((error) => faulty(errorMessage(error)))
      .then((report) => {
        cancelTimer();
        this.#busy.delete(drive);
        hear(report);
      });
  }

  hearFrom(node: string, report: NodeReport): void {
    for (const [path, drive] of unpackReports(report)) this.#reports.set(endpointName({ node, path }), drive);
    this.#reviewSoon();
  }

  peerChanged(peer: Peer): void {
    if (peer.online) this.#hasNews = true;
    else for (const name of this.#reports.keys()) if (name.startsWith(`${peer.name}/`)) this.#reports.delete(name);
    this.#reviewSoon();
  }

  #reviewSoon(): void {
    if (this.#isReviewDue) return;
    this.#isReviewDue = true;
    this.options.clock.after(5, () => {
      this.#isReviewDue = false;
      if (!this.#stopped) this.#review();
    });
  }

  #review(): void {
    const { settings, self, drives, peers } = this.options;
    const own = drives.flatMap(({ endpoint }): [string, DriveReport][] => {
      const report = this.#reports.get(endpointName(endpoint));
      return report ? [[endpoint.path, report]] : [];
    });
    if (own.length < drives.length) return;
    const newId = (): string => crypto.randomUUID();
    const known = { reports: this.#reports, serving: this.#serving, earlierPlaces: this.#earlierPlaces };
    const plan = planDrives({ ...settings, ...known, self, newId });
    for (const [id, endpoint] of plan.places) this.#earlierPlaces.set(id, endpoint);
    this.plan = plan;
    if (this.#hasNews && peers.length > 0) {
      const report = packReports(own);
      for (const peer of peers) if (peer.online) peer.call(nodeReport, report).catch(ignore);
    }
    this.#hasNews = false;

    // At start, one mistake means that the command line cannot be trusted, so nothing is touched.
    if (this.#serving.length > 0 || this.ownMistakes().length === 0) {
      for (const drive of drives) this.#carryOut(drive, plan.orders.get(endpointName(drive.endpoint)));
    }
    this.map = this.#draw(plan);
    this.options.onChange();
  }

  ownMistakes(): string[] {
    return this.options.drives.flatMap(({ endpoint }) => {
      const mistake = this.plan?.mistakes.get(endpointName(endpoint));
      return mistake === undefined ? [] : [`Cannot use ${endpointName(endpoint)}: ${mistake}`];
    });
  }

  /** From now on the pools are fixed, and a drive that does not fit them merely stays offline. */
  beginServing(): void {
    this.#serving = this.plan?.pools.flatMap((pool) => pool ?? []) ?? [];
  }

  #carryOut(drive: OwnDrive, order: DriveOrder | undefined): void {
    if (!order) return;
    // The review that follows the probe gives the order again. Until then the node is not idle.
    if (this.#busy.get(drive) === "probe") this.#busy.set(drive, "order");
    if (this.#busy.has(drive)) return;
    const answer = drive.control.carryOut(order);
    if (order.action === "refill") this.#announceRefill(drive, answer).catch(ignore);
    this.#ask(drive, "order", answer);
  }

  /** Only once it has begun: a broken drive is tried again and again. */
  async #announceRefill({ endpoint }: OwnDrive, answer: Promise<DriveReport>): Promise<void> {
    const name = endpointName(endpoint);
    const cause = this.#reports.get(name)?.indexDamaged ? "its index is damaged." : (this.problemOf(endpoint) ?? "");
    if ((await answer).state !== "open") return;
    this.refilled.set(name, cause);
    this.options.log.warn("Refilling a drive from the others", { drive: name, cause });
  }

  #draw(plan: Plan): ClusterMap | undefined {
    const { settings, drives } = this.options;
    const formats = plan.pools.flatMap((pool) => pool ?? []);
    const [first] = formats;
    if (!first || formats.length < settings.layout.length) return undefined;
    if (this.#serving.length > 0) this.#serving = formats;
    const placed = new Set(plan.places.values());
    const pools = formats.map(({ sets }, pool) => {
      const unplaced = elementAt(settings.layout, pool).flatMap((set) =>
        set.filter((endpoint) => !placed.has(endpoint)),
      );
      const toDrive = (id: string): MappedDrive => {
        const endpoint = plan.places.get(id) ?? elementAt(unplaced.splice(0, 1), 0);
        const report = this.#reports.get(endpointName(endpoint));
        const problem = this.problemOf(endpoint);
        const thread = drives.findIndex((drive) => drive.endpoint === endpoint);
        const localThread = thread < 0 ? undefined : thread;
        return { id, endpoint, report, problem, localThread, online: !problem, filling: report?.filling ?? false };
      };
      return sets.map((ids) => ids.map(toDrive));
    });
    return { deployment: first.deployment, pools };
  }
}
