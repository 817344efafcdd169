/**
 * Puts each endpoint's metrics together. Promises:
 * - A scrape takes little more than `PATIENCE_MS`, whatever state the drives, the scanner and the other nodes are in.
 * - What is not known is left out, and never given as zero.
 */

import { version } from "../../../package.json";
import type { Arena } from "../../codec/arena.ts";
import { errorCode } from "../../common/errors.ts";
import { defineCall } from "../../grid/definitions.ts";
import type { Peer } from "../../grid/mesh.ts";
import { reportFailure, type ServiceContext } from "../../services/context.ts";
import type { Events } from "../../services/events/events.ts";
import type { DriveFiller, FillProgress } from "../../services/heal/drive-filler.ts";
import type { Healer } from "../../services/heal/healer.ts";
import type { Replication } from "../../services/replication/replication.ts";
import type { NodeCounters, UsageSource } from "../../services/scanner/usage-source.ts";
import type { Tiering } from "../../services/tiering/tiering.ts";
import type { ParitySettings } from "../../set/geometry.ts";
import type { ClusterMap } from "../../store/cluster-map.ts";
import { eventFamilies, eventTotals } from "./event-metrics.ts";
import { type Family, gauge, type Section } from "./exposition.ts";
import { LastKnown } from "./last-known.ts";
import type { MachineSampler } from "./machine-sampler.ts";
import { underLegacyNames, underProcessNames } from "./other-names.ts";
import { bufferFamilies, processFamilies } from "./process-metrics.ts";
import { nodeReplicationFamilies, replicationFamilies } from "./replication-metrics.ts";
import { bucketRequestFamilies, legacyLatencyFamily, requestFamilies } from "./request-metrics.ts";
import type { RequestStats } from "./request-stats.ts";
import {
  fillFamilies,
  gridFamilies,
  healFamilies,
  lifecycleFamilies,
  scannerFamilies,
  serverLabel,
} from "./service-metrics.ts";
import {
  clusterFamilies,
  driveSpaceFamilies,
  nodeCountFamilies,
  ownDriveFamilies,
  ownDrives,
} from "./storage-metrics.ts";
import { tieringFamilies, tierUsageFamilies } from "./tier-metrics.ts";
import { bucketUsageFamilies, clusterUsageFamilies, type Usage } from "./usage-metrics.ts";

const PATIENCE_MS = 2000;
/** Well inside the patience of a node that is asking us. */
const SCANNER_PATIENCE_MS = PATIENCE_MS / 4;
const FORGET_BUCKETS_EVERY_MS = 60_000;

/** Each node's share of the cluster, bucket and resource endpoints. */
export const metricsCalls = {
  node: defineCall<void, Family[]>(140, "metrics.node"),
  buckets: defineCall<void, Family[]>(141, "metrics.buckets"),
  resources: defineCall<void, Family[]>(142, "metrics.resources"),
};

export interface MetricsSources extends ServiceContext {
  /** This node's host and port. */
  server: string;
  peers: readonly Peer[];
  /** Undefined while the node is starting. */
  map(): ClusterMap | undefined;
  parity: ParitySettings;
  arena: Arena;
  requests: RequestStats;
  machine: Pick<MachineSampler, "families">;
  healer: Pick<Healer, "tally" | "queued">;
  filler: Pick<DriveFiller, "progress">;
  usage: UsageSource;
  events: Pick<Events, "stats">;
  tiering?: Pick<Tiering, "stats">;
  replication: Pick<Replication, "ownReport">;
}

interface Gathered {
  sections: Section[];
  /** The names of the peers that did not answer. */
  silent: Set<string>;
}

export class Collector {
  readonly #usage: LastKnown<Usage>;
  readonly #scanner: LastKnown<NodeCounters>;
  #forgotBucketsAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly sources: MetricsSources) {
    const { usage, clock } = sources;
    const onFailure = (error: unknown): void => this.#report(error);
    this.#usage = new LastKnown(() => usage.buckets(), PATIENCE_MS, clock, onFailure);
    this.#scanner = new LastKnown(() => usage.counters(), SCANNER_PATIENCE_MS, clock, onFailure);
  }

  #report(error: unknown): void {
    reportFailure(this.sources, "metrics", error);
  }

  readonly own = {
    node: async (): Promise<Family[]> => {
      const { requests, map, parity, healer, peers, clock } = this.sources;
      const [ofProcess, scanned] = await Promise.all([processFamilies(), this.#scanner.get()]);
      return [
        ...ofProcess,
        ...bufferFamilies(this.sources.arena),
        ...requestFamilies(requests),
        ...ownDriveFamilies(map(), parity),
        ...healFamilies(healer, clock.now()),
        ...fillFamilies(this.#fills()),
        ...scannerFamilies(scanned),
        ...lifecycleFamilies(scanned?.lifecycle),
        ...(this.sources.tiering ? tieringFamilies(this.sources.tiering.stats, scanned?.transitions) : []),
        ...eventFamilies(this.sources.events.stats),
        ...nodeReplicationFamilies(this.sources.replication.ownReport()),
        ...gridFamilies(peers),
      ];
    },
    buckets: async (): Promise<Family[]> => {
      this.#forgetDeletedBuckets();
      const { requests, replication } = this.sources;
      return [...bucketRequestFamilies(requests), ...replicationFamilies(replication.ownReport())];
    },
    resources: async (): Promise<Family[]> => [
      ...this.sources.machine.families,
      ...driveSpaceFamilies(this.sources.map()),
    ],
  };

  #fills(): [drive: string, FillProgress][] {
    return ownDrives(this.sources.map()).flatMap(({ id, endpoint }): [string, FillProgress][] => {
      const progress = this.sources.filler.progress.get(id);
      return progress ? [[endpoint.path, progress]] : [];
    });
  }

  #forgetDeletedBuckets(): void {
    const { requests, store, clock } = this.sources;
    if (clock.monotonic() - this.#forgotBucketsAt < FORGET_BUCKETS_EVERY_MS) return;
    this.#forgotBucketsAt = clock.monotonic();
    requests.forgetDeleted(() => store.listBuckets()).catch((error) => this.#report(error));
  }

  #fromHere(families: Family[]): Section {
    return { labels: { server: this.sources.server }, families };
  }

  async #gather(share: keyof typeof metricsCalls): Promise<Gathered> {
    const silent = new Set<string>();
    const ask = async (peer: Peer): Promise<Section> => {
      const families = await peer.call(metricsCalls[share], undefined, { timeoutMs: PATIENCE_MS }).catch((error) => {
        // A node of another release may not know the call, but it has answered.
        if (errorCode(error) !== "UnknownHandler") silent.add(peer.name);
        return [];
      });
      return { labels: { server: serverLabel(peer.name) }, families };
    };
    const theirs = this.sources.peers.map(ask);
    const ours = this.own[share]().then((families) => this.#fromHere(families));
    return { sections: await Promise.all([ours, ...theirs]), silent };
  }

  #nodeCounts(offline = this.sources.peers.filter(({ online }) => !online).length): Family[] {
    return nodeCountFamilies(this.sources.peers.length + 1 - offline, offline);
  }

  async cluster(): Promise<Section[]> {
    const { map, parity, peers, clock } = this.sources;
    const [{ sections, silent }, usage] = await Promise.all([this.#gather("node"), this.#usage.get()]);
    const answers = (server: string, isOnline: boolean): Section => ({
      labels: { server },
      families: [gauge("bunker_node_online", "1 if the node answered for this scrape, else 0.", Number(isOnline))],
    });
    return [
      this.#fromHere([
        ...this.#nodeCounts(silent.size),
        ...clusterFamilies(map(), parity, silent),
        ...clusterUsageFamilies(usage, clock.now()),
        ...tierUsageFamilies(usage),
      ]),
      answers(this.sources.server, true),
      ...peers.map(({ name }) => answers(serverLabel(name), !silent.has(name))),
      ...sections,
    ];
  }

  async node(): Promise<Section[]> {
    const families = await this.own.node();
    return [
      this.#fromHere([...this.#nodeCounts(), ...families]),
      { labels: {}, families: underProcessNames(families) },
    ];
  }

  async bucket(): Promise<Section[]> {
    const [{ sections }, usage] = await Promise.all([this.#gather("buckets"), this.#usage.get()]);
    return [this.#fromHere(bucketUsageFamilies(usage, this.sources.clock.now())), ...sections];
  }

  async resource(): Promise<Section[]> {
    return (await this.#gather("resources")).sections;
  }

  async notification(): Promise<Section[]> {
    return [this.#fromHere(eventTotals(this.sources.events.stats, "minio_notification"))];
  }

  async legacy(): Promise<Section[]> {
    const { map, parity, requests, clock } = this.sources;
    const [own, usage] = await Promise.all([this.own.node(), this.#usage.get()]);
    const shared = [
      ...this.#nodeCounts(),
      ...clusterFamilies(map(), parity, new Set()),
      ...bucketUsageFamilies(usage, clock.now()),
    ];
    const release = gauge("minio_version_info", "Always 1. The label has Bunker's version.", [[{ version }, 1]]);
    return [
      { labels: {}, families: [...underLegacyNames([...own, ...shared]), legacyLatencyFamily(requests), release] },
    ];
  }
}
