/** The server's own parser judges the text as it is typed, and the line that it objects to is marked. */
import type { VNode } from "preact";
import { useEffect, useId, useRef, useState } from "preact/hooks";
import type { PolicyMistake } from "../../protocol.ts";
import { api } from "../client/api.ts";
import { sum } from "../format.ts";
import { Button } from "./controls.tsx";
import { Icon } from "./icon.tsx";

const TYPING_PAUSE_MS = 300;

export function policyText(...Statement: object[]): string {
  return JSON.stringify({ Version: "2012-10-17", Statement }, null, 2);
}

interface EditorProps {
  label: string;
  text: string;
  /** Whose policy it is, if it is a bucket's. */
  bucket?: string;
  /** Without it, the text cannot be changed. */
  onInput?(text: string): void;
}

export function PolicyEditor({ label, text, bucket, onInput }: EditorProps): VNode {
  const id = useId();
  const area = useRef<HTMLTextAreaElement>(null);
  const [verdict, setVerdict] = useState<{ text: string; mistake?: PolicyMistake }>();
  useEffect(() => {
    if (text.trim() === "") return undefined;
    let isCurrent = true;
    const check = async (): Promise<void> => {
      const answer = await api<{ mistake?: PolicyMistake }>("POST", "policy-check", { bucket }, text).catch(
        (error: Error) => ({ mistake: { message: error.message } }),
      );
      if (isCurrent) setVerdict({ text, ...answer });
    };
    const timer = setTimeout(check, TYPING_PAUSE_MS);
    return () => {
      isCurrent = false;
      clearTimeout(timer);
    };
  }, [text, bucket]);

  const lines = text.split("\n");
  const mistake = text.trim() === "" ? undefined : verdict?.mistake;
  const goTo = ({ line = 1, column = 1 }: PolicyMistake): void => {
    const start = sum(lines.slice(0, line - 1), ({ length }) => length + 1);
    area.current?.setSelectionRange(start + column - 1, start + (lines[line - 1]?.length ?? 0));
    area.current?.focus();
    area.current?.parentElement?.querySelector(".wrong")?.scrollIntoView({ block: "nearest" });
  };
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <div class="editor">
        <div class="sheet">
          <ol aria-hidden="true">
            {lines.map((line, at) => (
              <li key={at} class={mistake?.line === at + 1 ? "wrong" : ""}>
                {line}
              </li>
            ))}
          </ol>
          <textarea
            id={id}
            ref={area}
            value={text}
            wrap="off"
            spellcheck={false}
            readOnly={!onInput}
            aria-invalid={mistake !== undefined}
            aria-describedby={`${id}-verdict`}
            onInput={(event) => onInput?.(event.currentTarget.value)}
          />
        </div>
      </div>
      <output id={`${id}-verdict`} class={`verdict ${mistake ? "bad" : "good"}`}>
        {(mistake || verdict?.text === text) && <Icon name={mistake ? "alert" : "check"} />}
        <span>{mistake?.message ?? (verdict?.text === text && "The policy is valid.")}</span>
        {mistake?.line && <Button onClick={() => goTo(mistake)}>Go to line {mistake.line}</Button>}
      </output>
    </div>
  );
}
