import type { ComponentChildren, VNode } from "preact";
import { useEffect, useId } from "preact/hooks";
import { Name, plainName } from "./name.tsx";

export type Tone = "good" | "warn" | "bad" | "plain";

interface Headed {
  title: string;
  about?: ComponentChildren;
  actions?: ComponentChildren;
  children?: ComponentChildren;
}

export function Page({ title, heading, about, actions, children }: Headed & { heading?: VNode }): VNode {
  useEffect(() => {
    document.title = `${plainName(title)} · Bunker`;
  }, [title]);
  return (
    <>
      <header class="heading">
        <div>
          <h1>{heading ?? <Name of={title} />}</h1>
          {about && <p>{about}</p>}
        </div>
        <div class="row">{actions}</div>
      </header>
      {children}
    </>
  );
}

export function Card({ title, about, actions, children }: Headed): VNode {
  const id = useId();
  return (
    <section class="card" aria-labelledby={id}>
      <header class="heading">
        <div>
          <h2 id={id}>{title}</h2>
          {about && <p>{about}</p>}
        </div>
        <div class="row">{actions}</div>
      </header>
      {children}
    </section>
  );
}

export function Badge({ tone = "plain", children }: { tone?: Tone; children: ComponentChildren }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export function Status({ isEnabled }: { isEnabled: boolean }): VNode {
  return <Badge tone={isEnabled ? "good" : "plain"}>{isEnabled ? "Enabled" : "Disabled"}</Badge>;
}

export function Names({ of }: { of: readonly string[] }): VNode {
  return (
    <span class="row tight">
      {of.length === 0 && <span class="muted">None</span>}
      {of.map((name) => (
        <Badge key={name}>
          <Name of={name} />
        </Badge>
      ))}
    </span>
  );
}

export function Figure({ label, value, note }: { label: string; value: string; note?: string }): VNode {
  return (
    <div class="card figure">
      <span>{label}</span>
      <strong>{value}</strong>
      <small>{note}</small>
    </div>
  );
}

/** Those without a value are left out. */
export function Facts({ of }: { of: (readonly [label: string, value: string | null | undefined | false])[] }): VNode {
  const rows = of.flatMap(([label, value]) => (typeof value === "string" ? [[label, value] as const] : []));
  return (
    <dl class="facts">
      {rows.map(([label, value]) => (
        <div key={label}>
          <dt>{label}</dt>
          <dd>
            <Name of={value} />
          </dd>
        </div>
      ))}
    </dl>
  );
}

/** The steps down to a prefix, after `first`. */
export function Trail(props: {
  first: [text: string, href: string][];
  prefix?: string;
  linkTo?(prefix: string): string;
}): VNode {
  const segments = props.prefix?.match(/[^/]*\/|[^/]+$/g) ?? [];
  const folders = segments.map((segment, at) => [
    segment.replace(/(.)\/$/s, "$1"),
    props.linkTo?.(segments.slice(0, at + 1).join("")),
  ]);
  return (
    <span class="trail">
      {[...props.first, ...folders].map(([text = "", href], at, steps) => (
        <a key={href} class="step" href={href} aria-current={at === steps.length - 1 ? "location" : undefined}>
          <Name of={text} />
        </a>
      ))}
    </span>
  );
}
