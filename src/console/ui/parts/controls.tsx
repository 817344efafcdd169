import type { ComponentChildren, ComponentProps, VNode } from "preact";
import { useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import { Icon, type IconName } from "./icon.tsx";
import { Name } from "./name.tsx";

interface ButtonProps {
  kind?: "primary" | "danger" | "quiet";
  icon?: IconName;
  /** Names a button that shows only its icon. */
  label?: string;
  disabled?: boolean;
  /** Without it, the button submits its form. */
  onClick?(): void;
  children?: ComponentChildren;
}

export function Button({ kind, icon, label, disabled, onClick, children }: ButtonProps): VNode {
  return (
    <button
      type={onClick ? "button" : "submit"}
      class={`button ${kind ?? ""} ${children ? "" : "square"}`}
      aria-label={label}
      title={label}
      disabled={disabled}
      onClick={() => onClick?.()}
    >
      {icon && <Icon name={icon} />}
      {children}
    </button>
  );
}

interface Labelled {
  label: string;
  hint?: string;
}

function Field({ label, hint, control }: Labelled & { control(id: string, hintId?: string): VNode }): VNode {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {control(id, hint && `${id}-hint`)}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

export function Input({ label, hint, ...input }: Labelled & ComponentProps<"input">): VNode {
  const control = (id: string, hintId?: string): VNode => (
    <input id={id} aria-describedby={hintId} autocomplete="off" autocapitalize="off" spellcheck={false} {...input} />
  );
  return <Field label={label} hint={hint} control={control} />;
}

interface SelectProps extends Labelled {
  name: string;
  options: readonly (readonly [value: string, label: string])[];
  initial?: string;
  onChange?(value: string): void;
}

export function Select({ label, hint, name, options, initial, onChange }: SelectProps): VNode {
  const control = (id: string, hintId?: string): VNode => (
    <select id={id} name={name} aria-describedby={hintId} onChange={(event) => onChange?.(event.currentTarget.value)}>
      {options.map(([value, text]) => (
        <option key={value} value={value} selected={value === initial}>
          {text}
        </option>
      ))}
    </select>
  );
  return <Field label={label} hint={hint} control={control} />;
}

type CheckProps = { label: ComponentChildren } & Pick<
  ComponentProps<"input">,
  "name" | "value" | "checked" | "defaultChecked" | "onChange"
>;

export function Check({ label, ...input }: CheckProps): VNode {
  return (
    <label class="check">
      <input type="checkbox" {...input} />
      <span>{label}</span>
    </label>
  );
}

interface ChoicesProps {
  label: string;
  name: string;
  offered: readonly string[];
  /** These are shown even if they are not on offer, so that saving never drops one. */
  chosen: readonly string[];
  describe?(value: string): string;
}

export function Choices({ label, name, offered, chosen, describe = String }: ChoicesProps): VNode {
  const values = [...new Set([...offered, ...chosen])];
  return (
    <fieldset class="field">
      <legend>{label}</legend>
      <div class="choices">
        {values.length === 0 && <small>There are none yet.</small>}
        {values.map((value) => (
          <Check
            key={value}
            name={name}
            value={value}
            defaultChecked={chosen.includes(value)}
            label={<Name of={describe(value)} />}
          />
        ))}
      </div>
    </fieldset>
  );
}

interface SwitchProps<Value> {
  label: string;
  options: readonly (readonly [Value, string])[];
  value: Value;
  onChange(value: NoInfer<Value>): void;
}

export function Switch<Value extends string>({ label, options, value, onChange }: SwitchProps<Value>): VNode {
  return (
    <fieldset class="switch" aria-label={label}>
      {options.map(([option, text]) => (
        <button key={option} type="button" aria-pressed={option === value} onClick={() => onChange(option)}>
          {text}
        </button>
      ))}
    </fieldset>
  );
}

export function Copyable({ label, value }: { label: string; value: string }): VNode {
  const input = useRef<HTMLInputElement>(null);
  const [isCopied, setCopied] = useState(false);
  // A field that is given its text shows the end of it.
  useLayoutEffect(() => input.current?.setSelectionRange(0, 0), []);
  const copy = (): void => {
    input.current?.select();
    // The newer clipboard API is absent without TLS.
    setCopied(document.execCommand("copy"));
  };
  const control = (id: string): VNode => (
    <div class="row nowrap">
      <input id={id} ref={input} class="code" value={value} readOnly />
      <Button icon={isCopied ? "check" : undefined} onClick={copy}>
        {isCopied ? "Copied" : "Copy"}
      </Button>
    </div>
  );
  return <Field label={label} control={control} />;
}
