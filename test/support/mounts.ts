/** Small filesystems of a test's own. Making them needs root. */
import { dlopen } from "bun:ffi";
import { execFileSync, spawnSync } from "node:child_process";
import { closeSync, mkdirSync, mkdtempSync, openSync, realpathSync, rmSync, statSync, truncateSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const run = (command: string, ...args: string[]) => execFileSync(command, args, { stdio: "pipe" });

const SIGNALS = ["SIGINT", "SIGTERM"];
const EXT4_IOC_SHUTDOWN = 0x8004587d;
const WITHOUT_FLUSH = 2;

/** A temporary folder, and the filesystems mounted in it. Declare it before the servers that use them. */
export class Mounts {
  readonly root = realpathSync(mkdtempSync(join(tmpdir(), "bunker-test-")));
  readonly #mounted = new Set<string>();
  readonly #frozen = new Set<string>();
  /** The last to clean up lets the signal take its course. */
  readonly #interrupted = (signal: NodeJS.Signals) => {
    this[Symbol.dispose]();
    if (process.listenerCount(signal) === 0) process.kill(process.pid, signal);
  };

  constructor() {
    for (const signal of SIGNALS) process.on(signal, this.#interrupted);
  }

  #mount(name: string, ...args: string[]) {
    const path = join(this.root, name);
    mkdirSync(path, { recursive: true });
    run("mount", ...args, path);
    this.#mounted.add(path);
    return path;
  }

  tmpfs(name: string, mibs: number) {
    return this.#mount(name, "-t", "tmpfs", "-o", `size=${mibs}m`, "tmpfs");
  }

  bind(name: string, source: string) {
    return this.#mount(name, "--bind", source);
  }

  imageOf(name: string) {
    return join(this.root, `${name}.img`);
  }

  /** A new disk. Its image may lie on another filesystem of the test. */
  ext4(name: string, mibs = 64, image = this.imageOf(name)) {
    rmSync(image, { force: true });
    closeSync(openSync(image, "w"));
    truncateSync(image, mibs * 2 ** 20);
    run("mkfs.ext4", "-q", "-m", "0", "-b", "4096", image);
    return this.remount(name, image);
  }

  /** The disk that was there before. */
  remount(name: string, image = this.imageOf(name)) {
    return this.#mount(name, "-o", "loop", image);
  }

  /** Fails while a file is open on it, unless `lazily`, which is how a pulled disk leaves. */
  unmount(path: string, { lazily = false } = {}) {
    run("umount", ...(lazily ? ["--lazy"] : []), path);
    this.#mounted.delete(path);
  }

  /** On a folder that is not mounted, a fault would hit the machine's own filesystem. */
  #requireOwn(path: string) {
    if (!this.#mounted.has(path) || statSync(path).dev === statSync(this.root).dev) {
      throw new Error(`${path} is not a filesystem of this test`);
    }
  }

  /** Every write hangs until the result is disposed of. */
  freeze(path: string) {
    this.#requireOwn(path);
    run("fsfreeze", "--freeze", path);
    this.#frozen.add(path);
    return { [Symbol.dispose]: () => this.#thaw(path) };
  }

  #thaw(path: string) {
    if (this.#frozen.delete(path)) spawnSync("fsfreeze", ["--unfreeze", path]);
  }

  /** Changes mount options, such as `ro` or `size=1m`. */
  change(path: string, options: string) {
    this.#requireOwn(path);
    run("mount", "-o", `remount,${options}`, path);
  }

  /** Every write fails from now on, as after a disk error. */
  fail(path: string) {
    this.change(path, "abort");
  }

  /** Stops an ext4 at this instant. What was not synced is lost. */
  shutDown(path: string) {
    this.#requireOwn(path);
    const libc = dlopen("libc.so.6", { ioctl: { args: ["i32", "u64", "ptr"], returns: "i32" } });
    const folder = openSync(path, "r");
    const status = libc.symbols.ioctl(folder, EXT4_IOC_SHUTDOWN, Uint32Array.of(WITHOUT_FLUSH));
    closeSync(folder);
    libc.close();
    if (status !== 0) throw new Error(`${path} could not be shut down`);
  }

  [Symbol.dispose]() {
    for (const signal of SIGNALS) process.off(signal, this.#interrupted);
    for (const path of this.#frozen) this.#thaw(path);
    for (const path of [...this.#mounted].reverse()) this.unmount(path, { lazily: true });
    rmSync(this.root, { recursive: true, force: true });
  }
}

/** Root in a container often may not mount. */
export function canMount() {
  if (process.getuid?.() !== 0 || !Bun.which("fsfreeze")) return false;
  using mounts = new Mounts();
  try {
    mounts.ext4("trial", 8);
    return true;
  } catch {
    return false;
  }
}
