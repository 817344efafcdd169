import { createContext, type VNode } from "preact";
import { useContext, useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import type { Account } from "../protocol.ts";
import { api } from "./client/api.ts";
import type { UploadQueue } from "./objects/upload-queue.ts";

/** What every page of somebody who is signed in can use. */
export interface Desk {
  account: Account;
  uploads: UploadQueue;
  may(action: string): boolean;
  /** Shows a dialog, in place of any other. */
  open(dialog: VNode | undefined): void;
  /** Says briefly that something is done. */
  tell(news: string): void;
}

export const DeskContext = createContext<Desk | undefined>(undefined);

export function useDesk(): Desk {
  const desk = useContext(DeskContext);
  if (!desk) throw new TypeError("Nobody is signed in.");
  return desk;
}

export interface Load<Value> {
  /** The latest for these inputs. It stays while a reload runs or fails. */
  loaded?: { value: Value };
  value?: Value;
  error?: unknown;
  reload(): void;
}

/** Loads again when `inputs` change, and `everyMs` after each answer while the tab is in view. */
export function useLoad<Value>(load: () => Promise<Value>, inputs: unknown[], everyMs?: number): Load<Value> {
  const subject = JSON.stringify(inputs);
  const [round, setRound] = useState(0);
  const [state, setState] = useState<{ subject: string } & Pick<Load<Value>, "loaded" | "error">>();
  useEffect(() => {
    let isCurrent = true;
    let timer: number | undefined;
    async function run(isFirst: boolean): Promise<void> {
      if (isFirst || !document.hidden) {
        const outcome = await load().then(
          (value) => ({ loaded: { value }, error: undefined }),
          (error: unknown) => ({ error }),
        );
        if (isCurrent) setState((old) => ({ ...(old?.subject === subject && old), subject, ...outcome }));
      }
      if (isCurrent && everyMs) timer = setTimeout(() => run(false), everyMs);
    }
    void run(true);
    return () => {
      isCurrent = false;
      clearTimeout(timer);
    };
  }, [subject, round, everyMs]);
  const { loaded, error } = state?.subject === subject ? state : { loaded: undefined, error: undefined };
  return { loaded, value: loaded?.value, error, reload: () => setRound((count) => count + 1) };
}

export interface Task {
  isBusy: boolean;
  error: unknown;
  run(work: () => Promise<unknown>): void;
}

/** Something that a person starts, one at a time, and whose failure they are shown. */
export function useTask(): Task {
  const [state, setState] = useState<Pick<Task, "isBusy" | "error">>({ isBusy: false, error: undefined });
  async function run(work: () => Promise<unknown>): Promise<void> {
    if (state.isBusy) return;
    setState({ isBusy: true, error: undefined });
    try {
      await work();
      setState({ isBusy: false, error: undefined });
    } catch (error) {
      setState({ isBusy: false, error });
    }
  }
  return { ...state, run };
}

export type May = (action: string) => boolean;

export function loadPermissions(bucket: string, key?: string): Promise<string[]> {
  return api("GET", "permissions", { bucket, key });
}

/** Nothing is allowed until the answer has come. */
export function usePermissions(bucket: string, key?: string): May {
  const { value } = useLoad(() => loadPermissions(bucket, key), [bucket, key]);
  return (action) => value?.includes(action) ?? false;
}

export function useSize<Box extends HTMLElement>(): { ref: { current: Box | null }; width: number; height: number } {
  const ref = useRef<Box>(null);
  const [size, setSize] = useState({ width: 0, height: 0 });
  useLayoutEffect(() => {
    const box = ref.current;
    if (!box) return undefined;
    const observer = new ResizeObserver(() => setSize({ width: box.clientWidth, height: box.clientHeight }));
    observer.observe(box);
    return () => observer.disconnect();
  }, []);
  return { ref, ...size };
}
