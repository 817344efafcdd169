import type { VNode } from "preact";
import { formatNumber } from "../format.ts";

const MAX_SUBJECTS = 5;

/** Those that would hide, or reorder the text around them. Joiners stay, as scripts and emoji need them. */
const UNSEEN = /([\p{Cc}\p{Bidi_Control}\u200b\u2028\u2029\ufeff])/u;

function codeOf(mark: string): string {
  return `U+${mark.charCodeAt(0).toString(16).toUpperCase().padStart(4, "0")}`;
}

/** For a title or a label. */
export function plainName(text: string): string {
  return text.replace(new RegExp(UNSEEN, "gu"), (mark) => `[${codeOf(mark)}]`);
}

/** Text that somebody else chose. It cannot pass for another name, or disturb its surroundings. */
export function Name({ of }: { of: string }): VNode {
  const pieces = of.split(UNSEEN).map((piece, at) => (at % 2 ? <span class="unseen">{codeOf(piece)}</span> : piece));
  return (
    <bdi class="name" dir="ltr">
      {pieces}
    </bdi>
  );
}

/** What a dialog asks about. */
export function Subjects({ of }: { of: string[] }): VNode {
  return (
    <ul class="subject">
      {of.slice(0, MAX_SUBJECTS).map((name) => (
        <li key={name}>
          <Name of={name} />
        </li>
      ))}
      {of.length > MAX_SUBJECTS && <li>and {formatNumber(of.length - MAX_SUBJECTS)} more</li>}
    </ul>
  );
}
