/** One drive folder through its life: blank, formatted, serving, failed, replaced. */
import { existsSync, rmSync, type Stats, statSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Arena } from "../codec/arena.ts";
import type { Clock } from "../common/clock.ts";
import { errorMessage, ignore, SetupError } from "../common/errors.ts";
import { makeDirectory, replaceFile } from "../common/files.ts";
import { readTextFile } from "../common/text-file.ts";
import { measureSpace, withBallast } from "./capacity.ts";
import type { DriveControl, DriveOrder, DriveReport } from "./control.ts";
import { IndexDatabase, isCorruption, setIndexAside } from "./database.ts";
import { driveOffline } from "./errors.ts";
import { FolderLock } from "./folder-lock.ts";
import { type Format, MINIO_DRIVE, placeOf, readFormat, writeFormat } from "./format.ts";
import { identityOf } from "./identity.ts";
import { LocalDrive } from "./local-drive.ts";
import { ownershipAdvice } from "./ownership.ts";
import { type DrivePaths, drivePaths } from "./paths.ts";
import { ShardFolder } from "./shard-folder.ts";

/** A drive that failed stays faulty this long before it is tried again. */
const RETRY_MS = 3000;

export class DriveHost implements DriveControl {
  readonly #paths: DrivePaths;
  readonly #shards: ShardFolder;
  #lock: FolderLock | undefined;
  #open: { drive: LocalDrive; format: Format } | undefined;
  #failure: { report: DriveReport; at: number } | undefined;
  #earlierIoErrors = 0;

  /** `onOpen` is told the id of each drive that starts serving. */
  constructor(
    root: string,
    private readonly arena: Arena,
    private readonly clock: Clock,
    private readonly onOpen: (driveId: string) => void,
  ) {
    this.#paths = drivePaths(root);
    this.#shards = new ShardFolder(this.#paths);
  }

  /** Throws unless the folder is this very drive right now. */
  drive(id: string): LocalDrive {
    if (this.#open?.format.this !== id) throw driveOffline();
    return this.#open.drive;
  }

  awake(): Promise<void> {
    return Promise.resolve();
  }

  async probe(): Promise<DriveReport> {
    try {
      return { ...(await this.#inspect()), ioErrors: this.#earlierIoErrors + (this.#open?.drive.ioErrors ?? 0) };
    } catch (error) {
      return this.#fail(error, this.#open?.format);
    }
  }

  async #inspect(): Promise<DriveReport> {
    if (this.#failure && this.clock.monotonic() - this.#failure.at < RETRY_MS) return this.#failure.report;
    if (this.#open) {
      const { drive, format } = this.#open;
      await drive.ping().catch(ignore);
      const isInPlace = this.#lock?.isHeld && existsSync(this.#paths.format) && existsSync(this.#paths.index);
      // A drive that was wiped or swapped can be dealt with at once. One that failed in place gets a rest.
      if (isInPlace && drive.failure !== undefined) throw new Error(drive.failure);
      if (isInPlace && this.#shards.wasRemoved) this.#shards.markLost();
      else if (isInPlace) {
        const pendingSlots = await drive.countPending().catch(() => undefined);
        const { filling, indexDamaged, openedAs } = drive;
        const condition = { filling, shardsLost: this.#shards.isLost, indexDamaged, pendingSlots };
        return { state: "open", format, openedAs, ...condition, ...this.#describeFolder() };
      }
      this.#closeDrive();
    }
    return this.#inspectClosed();
  }

  #inspectClosed(): DriveReport {
    const paths = this.#paths;
    const folder = this.#describeFolder();
    if (existsSync(join(paths.root, ".minio.sys"))) {
      throw new SetupError(`${MINIO_DRIVE}, which Bunker cannot serve in place.`);
    }
    const format = readFormat(paths.format);
    if (existsSync(paths.lock)) this.#takeLock();
    else this.#releaseLock();
    if (format) return { state: "closed", format, ...folder };
    const draft = readFormat(paths.draftFormat);
    if (draft) return { state: "draft", format: draft, ...folder };
    return { state: "blank", orphaned: existsSync(paths.index) || existsSync(paths.shards), ...folder };
  }

  /** A missing folder is described by the nearest one above it, where it would be made. */
  #describeFolder(): Pick<DriveReport, "identity" | "onRootFilesystem" | "space"> {
    let path = this.#paths.root;
    let stats: Stats | undefined = statSync(path, { throwIfNoEntry: false });
    const identity = identityOf(path);
    while (!stats) {
      path = dirname(path);
      stats = statSync(path, { throwIfNoEntry: false });
    }
    if (!stats.isDirectory()) throw new Error(`${path} is not a folder.`);
    return { identity, onRootFilesystem: stats.dev === statSync("/").dev, space: measureSpace(path) };
  }

  #takeLock(): void {
    if (this.#lock?.isHeld) return;
    this.#releaseLock();
    this.#lock = new FolderLock(this.#paths.lock);
  }

  #releaseLock(): void {
    this.#lock?.release();
    this.#lock = undefined;
  }

  #closeDrive(): void {
    const drive = this.#open?.drive;
    this.#open = undefined;
    this.#shards.close();
    drive?.close();
    this.#earlierIoErrors += drive?.ioErrors ?? 0;
  }

  /** Lets go of every file, so that the operator can unmount the drive. */
  #fail(error: unknown, format: Format | undefined): DriveReport {
    this.#closeDrive();
    this.#releaseLock();
    const isRefused = error instanceof SetupError;
    const report: DriveReport = {
      state: isRefused ? "refused" : "faulty",
      // What holds the lock may be this very process, under another name for the folder.
      identity: isRefused ? identityOf(this.#paths.root) : undefined,
      cause: (isRefused ? undefined : ownershipAdvice(this.#paths)) ?? errorMessage(error),
      format,
      indexDamaged: isCorruption(error),
      ioErrors: this.#earlierIoErrors,
    };
    this.#failure = { report, at: this.clock.monotonic() };
    return report;
  }

  async carryOut(order: DriveOrder): Promise<DriveReport> {
    this.#failure = undefined;
    try {
      this.#carryOut(order);
    } catch (error) {
      return this.#fail(error, existsSync(this.#paths.format) ? order.format : undefined);
    }
    return this.probe();
  }

  #carryOut({ action, format }: DriveOrder): void {
    const paths = this.#paths;
    makeDirectory(paths.root);
    // The index holds small objects and the names of all, so only its owner may look.
    makeDirectory(paths.system, 0o700);
    this.#takeLock();
    const stored = existsSync(paths.format) ? readFormat(paths.format) : undefined;
    if (stored && (action === "draft" || stored.this !== format.this)) throw new Error("The drive was swapped.");
    if (action === "draft") {
      writeFormat(paths.draftFormat, format);
      return;
    }
    if (action === "refill" || !stored) {
      this.#closeDrive();
      const isDraft = action === "open" && readFormat(paths.draftFormat)?.this === format.this;
      setIndexAside(paths);
      if (isDraft) new IndexDatabase(paths, { newDeployment: true }).closeCleanly();
    }
    // A full drive must still learn of a new pool, which is what relieves it.
    withBallast(paths, () => {
      if (!this.#open) this.#shards.open({ expected: stored !== undefined && action === "open" });
      if (!Bun.deepEquals(stored, format)) writeFormat(paths.format, format);
    });
    rmSync(paths.draftFormat, { force: true });
    const { arena, clock } = this;
    const setSize = format.sets[0]?.length ?? 0;
    const place = { driveIndex: placeOf(format).index, answersAlone: setSize <= 2, hasTwin: setSize === 2 };
    const drive = this.#open?.drive ?? new LocalDrive({ paths, ...place, arena, clock, measureSpace });
    this.#open = { drive, format };
    this.onOpen(format.this);
  }

  async finishFilling(openedAs: string | undefined): Promise<void> {
    if (!this.#open || this.#open.drive.openedAs !== openedAs) throw driveOffline();
    this.#shards.markWhole();
    if (this.#open.drive.filling) await this.#open.drive.finishFilling();
  }

  async readCredentials(): Promise<string | undefined> {
    return existsSync(this.#paths.credentials) ? readTextFile(this.#paths.credentials) : undefined;
  }

  async writeCredentials(text: string): Promise<void> {
    if (!this.#open) throw driveOffline();
    if ((await this.readCredentials().catch(ignore)) !== text) replaceFile(this.#paths.credentials, text);
  }

  /** For a thread that is dying, whose descriptors would otherwise stay open in the process. */
  abandon(): void {
    this.#open?.drive.abandon();
    this.#shards.close();
  }

  async close(): Promise<void> {
    this.#closeDrive();
    this.#releaseLock();
  }
}
