/** An open drive on this machine. All its I/O is synchronous: it has a thread to itself. */
import type { Arena } from "../codec/arena.ts";
import type { Clock } from "../common/clock.ts";
import { BunkerError, errorCode, errorMessage, ignore } from "../common/errors.ts";
import { Capacity, type DiskSpace, withBallast } from "./capacity.ts";
import { ChangeLog, type Changes } from "./change-log.ts";
import { IndexDatabase, isCorruption, isOutOfSpace } from "./database.ts";
import type * as api from "./drive.ts";
import { Detail } from "./drive.ts";
import { driveFull, driveOffline } from "./errors.ts";
import { Fences } from "./fences.ts";
import { type Batch, GroupCommit } from "./group-commit.ts";
import { Housekeeper } from "./housekeeper.ts";
import { checkPage, isSoundAround, requireSoundPlace } from "./index-damage.ts";
import { scanLatest } from "./latest-scan.ts";
import type { DrivePaths } from "./paths.ts";
import { scanRange, scanSettled } from "./range-scan.ts";
import { type Extent, shardIndexOn, unpackRecord } from "./record.ts";
import { Rows } from "./rows.ts";
import { ShardFiles } from "./shard-files.ts";
import type { Slot } from "./slot.ts";
import type { StagedShard } from "./staged-shard.ts";
import { randomIssuer, StampSource } from "./stamps.ts";
import { Tables } from "./tables.ts";

const DROP_BUCKET_STEP = 500;
const LONG_PENDING_LIST = 10_000;
/** This many I/O errors with no success between them close the drive. */
const MAX_ERRORS_IN_A_ROW = 16;
/** These say nothing about the drive. */
const PROCESS_LIMITS = ["EMFILE", "ENFILE", "ENOMEM"];

export interface LocalDriveOptions {
  paths: DrivePaths;
  /** The drive's place in its set. */
  driveIndex: number;
  /** Its set is so small that one drive's word decides a read. */
  answersAlone?: boolean;
  /** It is one of two, so its index can be rebuilt from the other. */
  hasTwin?: boolean;
  arena: Arena;
  clock: Clock;
  measureSpace(path: string): DiskSpace;
}

export class LocalDrive implements api.Drive {
  /** Why the drive closed itself, if it did. */
  failure: string | undefined;
  /** SQLite met damage in the index. The drive keeps serving what it can until it is rebuilt. */
  indexDamaged = false;
  ioErrors = 0;
  readonly openedAs = crypto.randomUUID();
  readonly #changeLog = new ChangeLog(this.openedAs);
  #pendingCount = { count: 0, dueAt: 0 };
  #errorsInARow = 0;
  #filling: boolean;
  #storedHorizon: string;
  readonly #options: LocalDriveOptions;
  readonly #database: IndexDatabase;
  readonly #tables: Tables;
  readonly #files: ShardFiles;
  readonly #rows: Rows;
  readonly #commits: GroupCommit;
  readonly #housekeeper: Housekeeper;

  constructor(options: LocalDriveOptions) {
    const { paths, driveIndex, arena, clock } = options;
    const capacity = new Capacity(paths, clock, options.measureSpace);
    const database = withBallast(paths, () => new IndexDatabase(paths));
    this.#options = options;
    this.#database = database;
    this.#files = new ShardFiles(paths, arena, capacity, clock);
    try {
      this.#tables = new Tables(database.sql);
      this.#filling = database.fact("filling") !== undefined;
      this.#storedHorizon = database.horizon() ?? renewHorizon(database, clock);
      this.#files.recover((id) => Boolean(this.#tables.claims(id)));
    } catch (error) {
      database.close();
      throw error;
    }
    const fences = new Fences(clock, this.#storedHorizon);
    const parts = { tables: this.#tables, files: this.#files, fences, capacity, clock };
    this.#rows = new Rows({ ...parts, driveIndex });
    this.#housekeeper = new Housekeeper({ ...parts, database }, (step) => this.#run(step));
    this.#commits = new GroupCommit(database, clock, {
      beforeCommit: (batch) => this.#storeHorizon(fences.horizon, batch),
      withRoom: (write) => withBallast(paths, write),
      failed: (error) => this.#explain(error, { fatal: true }),
    });
  }

  get filling(): boolean {
    return this.#filling;
  }

  #storeHorizon(horizon: string, batch: Batch): void {
    if (horizon === this.#storedHorizon) return;
    this.#database.setHorizon(horizon);
    batch.sync = true;
    batch.afterwards.push(() => {
      this.#storedHorizon = horizon;
    });
  }

  /** What callers are told about an error. After a failed commit or sync nothing in memory can be trusted. */
  #explain(error: unknown, { fatal = false } = {}): unknown {
    if (error instanceof BunkerError) return error;
    // SQLite rolls back cleanly when it runs out of room; a sync that does is as bad as any other failed sync.
    if (errorCode(error) === "SQLITE_FULL" || (isOutOfSpace(error) && !fatal)) return driveFull();
    if (!fatal && PROCESS_LIMITS.includes(errorCode(error) ?? "")) return driveOffline(errorMessage(error));
    this.ioErrors++;
    if (isCorruption(error)) this.indexDamaged = true;
    else if (fatal || ++this.#errorsInARow >= MAX_ERRORS_IN_A_ROW) this.#fail(errorMessage(error));
    return driveOffline(this.failure ?? errorMessage(error));
  }

  #fail(cause: string, discarded: "unfinished" | "all" = "unfinished"): void {
    if (this.failure !== undefined) return;
    this.failure = cause;
    this.#housekeeper.stop();
    try {
      this.#files.closeFiles();
      // A commit that failed may be in the log all the same. The next opening sees which shards it claimed.
      this.#files.discardStaged(discarded);
    } catch {
      this.ioErrors++;
    }
    this.#tables.close();
    this.#database.close();
  }

  async #run<Result>(action: () => Result): Promise<Result> {
    if (this.failure !== undefined) throw driveOffline(this.failure);
    try {
      return action();
    } catch (error) {
      throw this.#explain(error);
    }
  }

  #change<Result>(change: (batch: Batch) => Result): Promise<Result> {
    this.#housekeeper.wake();
    return this.failure === undefined ? this.#commits.submit(change) : Promise.reject(driveOffline(this.failure));
  }

  #vouch<Reply extends { sure: boolean }>(reply: Reply): Reply {
    if (this.#filling) reply.sure = false;
    return reply;
  }

  #vouchForSlot(slot: Slot, answer: api.Answer): api.Answer {
    if (this.#options.answersAlone && answer.rows.length === 0) answer.sure &&= isSoundAround(this.#tables, slot);
    return this.#vouch(answer);
  }

  #vouchForPage(request: api.ScanRequest, page: Omit<api.ScanPage, "sure">): api.ScanPage {
    return this.#vouch({ ...page, sure: checkPage(this.#tables, request, page, this.#options.answersAlone ?? false) });
  }

  read({ slot, detail }: api.ReadRequest): Promise<api.Answer> {
    return this.#run(() => this.#vouchForSlot(slot, this.#rows.read(slot, detail)));
  }

  readHead({ slot, detail }: api.ReadRequest): Promise<api.HeadAnswer> {
    return this.#run(() => {
      const head = this.#rows.readHead(slot, detail);
      this.#vouchForSlot(slot, head.nullVersion);
      if (head.newest) this.#vouch(head.newest);
      return head;
    });
  }

  promise({ slot, ballot, detail }: api.ReadRequest & { ballot: string }): Promise<api.Answer> {
    return this.#change(() => this.#vouchForSlot(slot, this.#rows.promise(slot, ballot, detail)));
  }

  accept(request: api.AcceptRequest): Promise<api.Accepted> {
    return this.#change((batch) => {
      if (this.#options.hasTwin) requireSoundPlace(this.#tables, request.slot);
      return this.#vouch(this.#rows.accept(request, batch));
    });
  }

  confirm(request: api.ConfirmRequest): Promise<void> {
    this.#changeLog.note(request.slot);
    return this.#change(() => this.#rows.confirm(request));
  }

  changes(since: number): Promise<Changes> {
    return this.#run(() => this.#changeLog.since(since));
  }

  doubt(slot: Slot): Promise<void> {
    return this.#change((batch) => this.#rows.doubt(slot, batch));
  }

  async scan(request: api.ScanRequest): Promise<api.ScanPage> {
    const { bucket, seal } = request;
    if (seal !== undefined) {
      await this.#change((batch) => {
        if (seal <= this.#tables.sealedEpoch(bucket)) return;
        this.#tables.seal(bucket, seal);
        batch.sync = true;
      });
    }
    return this.#run(() => this.#vouchForPage(request, scanRange(this.#tables, request)));
  }

  scanLatest(request: api.ScanRequest): Promise<api.ScanPage> {
    return this.#run(() => this.#vouchForPage(request, scanLatest(this.#tables, request)));
  }

  scanSettled(request: api.ScanRequest & { withRows: boolean }): Promise<api.SettledPage | undefined> {
    return this.#run(() => (this.#filling ? undefined : scanSettled(this.#tables, request, request.withRows)));
  }

  pending(request: api.PendingRequest): Promise<api.PendingSlot[]> {
    return this.#run(() =>
      this.#tables.pending(request, this.#options.clock.now()).map((slot) => {
        const [newest] = this.#rows.read(slot, Detail.record).rows;
        return { slot, size: newest && unpackRecord(newest.record).size };
      }),
    );
  }

  countPending(): Promise<number> {
    return this.#run(() => {
      const { clock } = this.#options;
      const startedAt = clock.monotonic();
      // While a drive is away the list grows without bound, and counting it must not become the drive's main work.
      if (startedAt >= this.#pendingCount.dueAt) {
        const count = this.#tables.countPending();
        const tookMs = clock.monotonic() - startedAt;
        this.#pendingCount = { count, dueAt: startedAt + (count > LONG_PENDING_LIST ? 500 * tookMs : 0) };
      }
      return this.#pendingCount.count;
    });
  }

  buckets(): Promise<{ stored: number[]; sealed: number[] }> {
    return this.#run(() => ({ stored: this.#tables.buckets(), sealed: this.#tables.sealedBuckets() }));
  }

  dropBucket(bucket: number): Promise<boolean> {
    return this.#change(() => {
      const slots = this.#tables.slotsOfBucket(bucket, DROP_BUCKET_STEP);
      for (const slot of slots) this.#rows.dropSlot(slot);
      return slots.length === DROP_BUCKET_STEP;
    });
  }

  ping(): Promise<void> {
    return this.#run(() => {
      if (!this.#database.isInPlace()) this.#fail("Its index was removed while in use.");
      if (this.failure !== undefined) throw driveOffline(this.failure);
    });
  }

  writeShard(opening: api.ShardOpening): api.ShardSink {
    let staged: StagedShard | undefined;
    const shard = (): StagedShard => {
      staged ??= this.#files.stage(opening);
      return staged;
    };
    return {
      write: (block) => this.#run(() => this.#files.append(shard(), block)),
      finish: async (): Promise<void> => {
        const sync = await this.#run(() => this.#files.beginFinish(shard()));
        // Shards that end together share the sync of their folder.
        await new Promise<void>((resolve) => this.#options.clock.nextTurn(resolve));
        await this.#run(() => {
          sync();
          // A repair writes the shard of a row that is already here.
          if (this.#tables.claims(opening.id)) this.#files.place(opening.id);
          this.#errorsInARow = 0;
        });
      },
      abort: () => void this.#run(() => staged && this.#files.discard(opening.id, staged)).catch(ignore),
    };
  }

  readBlock(request: api.BlockRequest): Promise<api.Block<Uint8Array | undefined>> {
    return this.#run(() => {
      const block = this.#files.readBlock(request);
      this.#errorsInARow = 0;
      return block;
    });
  }

  verifyBlocks({ extent, first, count }: { extent: Extent; first: number; count: number }): Promise<boolean> {
    return this.#run(() => this.#files.verify(extent, shardIndexOn(this.#options.driveIndex, extent), first, count));
  }

  discardShard(id: string): Promise<void> {
    // After the whole batch, any change of which may be claiming the shard.
    return this.#change(
      (batch) => void batch.afterwards.push(() => this.#tables.claims(id) || this.#files.discard(id)),
    );
  }

  pin(ids: string[]): () => void {
    return this.#housekeeper.pin(ids);
  }

  /** The drive now has everything that its set has, so what it lacks counts as absent again. */
  async finishFilling(): Promise<void> {
    await this.#change((batch) => {
      this.#database.setFact("filling", undefined);
      this.#database.setFact("strays", "yes");
      batch.sync = true;
    });
    this.#filling = false;
  }

  /** Lets go of its files and writes nothing, as a crash of the process would. */
  abandon(): void {
    this.#fail("The drive's thread crashed.");
  }

  close(): void {
    this.#commits.flush();
    if (this.failure !== undefined) return;
    try {
      this.#database.setFact("open", undefined);
    } catch {
      this.ioErrors++;
    }
    this.#fail("The drive was closed.", "all");
  }
}

/** A rotten horizon could refuse every write for ever. The present takes its place, which is more than a new drive has. */
function renewHorizon(database: IndexDatabase, clock: Clock): string {
  const horizon = new StampSource(clock, randomIssuer()).next();
  database.setHorizon(horizon);
  return horizon;
}
