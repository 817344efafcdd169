/**
 * The deployment's configuration, as this node sees it. Promises:
 * - A change is checked as a whole before any of it is stored, and two at once do not lose each other.
 * - When a change returns, every node that answered has applied it. The others do within `POLL_MS` of being back.
 */
import { errorCode, errorMessage, ignore } from "../../common/errors.ts";
import type { Log } from "../../common/log.ts";
import type { Caller } from "../../grid/caller.ts";
import { defineCall } from "../../grid/definitions.ts";
import { StoreError } from "../../set/errors.ts";
import type { Documents } from "../../store/documents.ts";
import {
  CONFIG_DOCUMENT,
  type ConfigDocument,
  readDocument,
  type Sealer,
  type StoredConfig,
  storedOf,
  writeDocument,
} from "./document.ts";
import { missingSwitches, resolve, type Variables } from "./resolve.ts";
import { ConfigError, type ConfigKeys, DEFAULT_TARGET, type Subsystem, type Values } from "./subsystem.ts";

export const POLL_MS = 5000;
export const MAX_CONFIG_BYTES = 256 * 1024;
const RELOAD_PATIENCE_MS = 3000;
const MAX_ATTEMPTS = 16;

export const reloadConfig = defineCall<void, void>(160, "config.reload");

export interface ConfigurationOptions {
  subsystems: readonly Subsystem[];
  variables: Variables;
  documents: Pick<Documents, "read" | "write">;
  sealer: Sealer;
  peers: readonly Caller[];
  log: Log;
}

export type Targets<Keys extends ConfigKeys = ConfigKeys> = ReadonlyMap<string, Values<Keys>>;
type Check = (targets: Targets) => void | Promise<void>;

/** The stored text of the keys that are only read at a start. */
function awaitingRestart(config: StoredConfig, subsystem: Subsystem): string[] {
  const isLate = (key: string, text: string): boolean =>
    subsystem.keys[key]?.needsRestart === true && text !== subsystem.keys[key].fallback;
  return [...storedOf(config, subsystem)]
    .flatMap(([target, texts]) =>
      Object.entries(texts).flatMap(([key, text]) => (isLate(key, text) ? `${target} ${key} ${text}` : [])),
    )
    .sort();
}

export class Configuration {
  readonly subsystems: readonly Subsystem[];
  readonly variables: Variables;
  readonly #current = new Map<Subsystem, Targets>();
  readonly #listeners: [Subsystem, (targets: Targets) => void][] = [];
  readonly #checks: [Subsystem, Check][] = [];
  #loading: Promise<void> = Promise.resolve();
  /** Of the document that was last applied: empty if there was none, undefined before the first. */
  #etag: string | undefined;

  constructor(private readonly options: ConfigurationOptions) {
    this.subsystems = options.subsystems;
    this.variables = options.variables;
  }

  /** Those that are on, by name. It is empty until the node serves. */
  targets<Keys extends ConfigKeys>(subsystem: Subsystem<Keys>): Targets<Keys> {
    return (this.#current.get(subsystem) ?? new Map()) as Targets<Keys>;
  }

  /** The default target, unless it is off. */
  get<Keys extends ConfigKeys>(subsystem: Subsystem<Keys>): Values<Keys> | undefined {
    return this.targets(subsystem).get(DEFAULT_TARGET);
  }

  /** Called just before the node serves, and whenever the subsystem's values change. Register while wiring. */
  onChange<Keys extends ConfigKeys>(subsystem: Subsystem<Keys>, listener: (targets: Targets<Keys>) => void): void {
    this.#listeners.push([subsystem, listener as (targets: Targets) => void]);
  }

  /** `check` refuses a change with a `ConfigError`. It is for what no key shows alone, and may ask other servers. */
  beforeChange<Keys extends ConfigKeys>(
    subsystem: Subsystem<Keys>,
    check: (targets: Targets<Keys>) => void | Promise<void>,
  ): void {
    this.#checks.push([subsystem, check as Check]);
  }

  async stored(): Promise<StoredConfig> {
    const { documents, sealer } = this.options;
    return readDocument((await documents.read<ConfigDocument>(CONFIG_DOCUMENT))?.value, sealer);
  }

  /** Loads take turns, so that an older document is never applied over a newer one. */
  load(): Promise<void> {
    const loading = this.#loading.then(async () => {
      const document = await this.options.documents.read<ConfigDocument>(CONFIG_DOCUMENT);
      const etag = document?.etag ?? "";
      if (etag === this.#etag) return;
      this.apply(readDocument(document?.value, this.options.sealer));
      this.#etag = etag;
    });
    this.#loading = loading.catch(ignore);
    return loading;
  }

  /** A subsystem that does not resolve here, as when a variable was taken away, stays as it was. */
  apply(config: StoredConfig): void {
    for (const subsystem of this.subsystems) {
      try {
        const targets = resolve(subsystem, storedOf(config, subsystem), this.variables);
        if (Bun.deepEquals(targets, this.#current.get(subsystem))) continue;
        if (!this.#current.has(subsystem)) this.#warnOfMissingSwitches(subsystem, config);
        this.#current.set(subsystem, targets);
        for (const [heard, listener] of this.#listeners) if (heard === subsystem) listener(targets);
      } catch (error) {
        this.options.log.error("A setting cannot be applied", { setting: subsystem.name, cause: errorMessage(error) });
      }
    }
  }

  /** `edit` may be run again. Resolves to whether all that it changed holds without a restart. */
  async change(edit: (config: StoredConfig) => void): Promise<boolean> {
    const { documents, sealer, peers } = this.options;
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const found = await documents.read<ConfigDocument>(CONFIG_DOCUMENT);
      const before = readDocument(found?.value, sealer);
      const after = structuredClone(before);
      edit(after);
      const changed = this.subsystems.filter((one) => !Bun.deepEquals(storedOf(before, one), storedOf(after, one)));
      for (const subsystem of changed) await this.#check(subsystem, after);
      const document = writeDocument(after, this.subsystems, sealer);
      if (JSON.stringify(document).length > 4 * MAX_CONFIG_BYTES)
        throw new ConfigError("The configuration is too large.");
      try {
        await documents.write(CONFIG_DOCUMENT, document, found ? { ifMatch: [found.etag] } : { ifNoneMatch: ["*"] });
      } catch (error) {
        if (errorCode(error) === "PreconditionFailed") continue;
        throw error;
      }
      const reloads = peers.map((peer) => peer.call(reloadConfig, undefined, { timeoutMs: RELOAD_PATIENCE_MS }));
      await Promise.allSettled([this.load(), ...reloads]);
      return changed.every((one) => Bun.deepEquals(awaitingRestart(before, one), awaitingRestart(after, one)));
    }
    throw new StoreError("SlowDown", "The configuration is being changed by others at the same time.");
  }

  #warnOfMissingSwitches(subsystem: Subsystem, config: StoredConfig): void {
    for (const setting of missingSwitches(subsystem, storedOf(config, subsystem), this.variables)) {
      this.options.log.warn("A target's variables have no effect until this one is on", { setting });
    }
  }

  async #check(subsystem: Subsystem, config: StoredConfig): Promise<void> {
    const targets = resolve(subsystem, storedOf(config, subsystem), this.variables);
    for (const [checked, check] of this.#checks) if (checked === subsystem) await check(targets);
  }
}
