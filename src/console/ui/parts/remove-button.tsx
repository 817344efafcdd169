import type { VNode } from "preact";
import { useDesk } from "../hooks.ts";
import { Button } from "./controls.tsx";
import { Dialog } from "./dialog.tsx";
import { Name, plainName } from "./name.tsx";

interface RemoveProps {
  /** Such as `user`. */
  noun: string;
  name: string;
  consequence: string;
  /** Without it, the button is an icon. */
  text?: string;
  remove(): Promise<unknown>;
  onDone?(): void;
}

/** Deletes one thing, after asking. */
export function RemoveButton({ noun, name, consequence, text, remove, onDone }: RemoveProps): VNode {
  const { open, tell } = useDesk();
  const submit = async (): Promise<void> => {
    await remove();
    tell(`Deleted the ${noun} ${name}`);
    onDone?.();
  };
  const ask = (): void =>
    open(
      <Dialog title={`Delete this ${noun}?`} action="Delete" isDangerous onSubmit={submit}>
        <p class="subject">
          <Name of={name} />
        </p>
        <p>{consequence}</p>
      </Dialog>,
    );
  const label = text ? undefined : `Delete ${plainName(name)}`;
  return (
    <Button kind={text ? undefined : "quiet"} icon="trash" label={label} onClick={ask}>
      {text}
    </Button>
  );
}
