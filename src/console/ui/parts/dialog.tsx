import { type ComponentChildren, isValidElement, type VNode } from "preact";
import { useId, useLayoutEffect, useRef } from "preact/hooks";
import { useDesk, useTask } from "../hooks.ts";
import { Button } from "./controls.tsx";
import { Problem } from "./states.tsx";

/** What was entered in a form, by the names of its fields. */
export class Entered {
  readonly #data: FormData;

  constructor(event: SubmitEvent) {
    event.preventDefault();
    this.#data = new FormData(event.currentTarget as HTMLFormElement);
  }

  /** As typed: for secrets and keys, whose spaces count. */
  exact(name: string): string {
    return this.list(name)[0] ?? "";
  }

  text(name: string): string {
    return this.exact(name).trim();
  }

  /** A field drops line breaks, which must not pass for an edit of `stored`. */
  edited(name: string, stored: string): string {
    return this.exact(name) === stored.replace(/[\r\n]/g, "") ? stored : this.exact(name);
  }

  has(name: string): boolean {
    return this.#data.has(name);
  }

  list(name: string): string[] {
    return this.#data.getAll(name).map(String);
  }
}

interface DialogProps {
  title: string;
  children: ComponentChildren;
  /** The name of the button that submits. Without it there is only one to close. */
  action?: string;
  isDangerous?: boolean;
  /** The dialog closes when it succeeds, or gives way to the one that it returns. */
  onSubmit?(entered: Entered): Promise<unknown>;
}

export function Dialog({ title, children, action, isDangerous, onSubmit }: DialogProps): VNode {
  const { open } = useDesk();
  const ref = useRef<HTMLDialogElement>(null);
  const id = useId();
  const task = useTask();
  useLayoutEffect(() => {
    const dialog = ref.current;
    dialog?.showModal();
    // Closing it, rather than only removing it, gives the focus back.
    return () => dialog?.close();
  }, []);
  const close = (): void => open(undefined);
  const submit = (event: SubmitEvent): void => {
    const entered = new Entered(event);
    task.run(async () => {
      const next = await onSubmit?.(entered);
      if (ref.current?.open) open(isValidElement(next) ? next : undefined);
    });
  };
  return (
    <dialog ref={ref} aria-labelledby={id} onCancel={close}>
      <form class="stack" onSubmit={submit}>
        <h2 id={id}>{title}</h2>
        {children}
        <Problem error={task.error} />
        <footer class="row">
          <Button onClick={close}>{action ? "Cancel" : "Close"}</Button>
          {action && (
            <Button kind={isDangerous ? "danger" : "primary"} disabled={task.isBusy}>
              {action}
            </Button>
          )}
        </footer>
      </form>
    </dialog>
  );
}
