/** What stands in for content that is absent, refused or still on its way. */
import type { ComponentChildren, VNode } from "preact";
import { hasStatus, messageOf } from "../client/api.ts";
import type { Load } from "../hooks.ts";
import { Button } from "./controls.tsx";
import { Icon, type IconName } from "./icon.tsx";
import { plainName } from "./name.tsx";

export function Empty(props: { icon: IconName; title: string; children?: ComponentChildren }): VNode {
  return (
    <div class="empty">
      <Icon name={props.icon} />
      <h3>{props.title}</h3>
      {props.children}
    </div>
  );
}

export function Problem({ error }: { error: unknown }): VNode | null {
  if (error === undefined) return null;
  return (
    <p class="note bad" role="alert">
      <Icon name="alert" />
      <span>{plainName(messageOf(error))}</span>
    </p>
  );
}

export function Failure({ error, retry }: { error: unknown; retry(): void }): VNode {
  const isRefused = hasStatus(error, 403);
  return (
    <Empty
      icon={isRefused ? "lock" : "alert"}
      title={isRefused ? "Your policy does not allow this" : "This could not be loaded"}
    >
      <p role="alert">{plainName(messageOf(error))}</p>
      {!isRefused && <Button onClick={retry}>Try again</Button>}
    </Empty>
  );
}

export function Loading(): VNode {
  return <output class="loading">Loading…</output>;
}

/** A value that could not be renewed stays, under the reason. */
export function Loaded<Value>({
  load,
  children,
}: {
  load: Load<Value>;
  children(value: Value): ComponentChildren;
}): VNode {
  const { loaded, error, reload } = load;
  if (!loaded) return error === undefined ? <Loading /> : <Failure error={error} retry={reload} />;
  return (
    <>
      <Problem error={error && `What you see may be out of date. ${messageOf(error)}`} />
      {children(loaded.value)}
    </>
  );
}
