/** The frame around every page: navigation, the one dialog, news and uploads. */
import { Fragment, type VNode } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import type { Account } from "../protocol.ts";
import { api } from "./client/api.ts";
import { Health } from "./health/health.tsx";
import { type Desk, DeskContext } from "./hooks.ts";
import { Groups } from "./identity/groups.tsx";
import { Keys } from "./identity/keys.tsx";
import { Policies, PolicyPage } from "./identity/policies.tsx";
import { Users } from "./identity/users.tsx";
import { Browser } from "./objects/browser.tsx";
import { Buckets } from "./objects/buckets.tsx";
import { UploadQueue } from "./objects/upload-queue.ts";
import { UploadTray } from "./objects/upload-tray.tsx";
import { Button } from "./parts/controls.tsx";
import { Icon, type IconName } from "./parts/icon.tsx";
import { Name } from "./parts/name.tsx";
import { Empty } from "./parts/states.tsx";
import { link, type Route } from "./route.ts";
import { BucketSettings } from "./settings/bucket-settings.tsx";
import { switchTheme } from "./theme.ts";
import { Usage } from "./usage/usage.tsx";

const NEWS_MS = 4000;

/** The first of a section's pages is the one that its link opens. */
const SECTIONS: { title: string; icon: IconName; pages: string[]; needs?: string }[] = [
  { title: "Buckets", icon: "bucket", pages: ["buckets", "objects", "settings"] },
  { title: "Usage", icon: "chart", pages: ["usage"], needs: "admin:DataUsageInfo" },
  { title: "Health", icon: "pulse", pages: ["health"], needs: "admin:ServerInfo" },
  { title: "Users", icon: "user", pages: ["users"], needs: "admin:ListUsers" },
  { title: "Groups", icon: "group", pages: ["groups"], needs: "admin:ListGroups" },
  { title: "Policies", icon: "policy", pages: ["policies", "policy"], needs: "admin:ListUserPolicies" },
  { title: "Access keys", icon: "key", pages: ["keys"] },
];

function pageAt({ page, query }: Route): VNode {
  const named = (name: string): string => query.get(name) ?? "";
  const [bucket, prefix] = [named("bucket"), named("prefix")];
  const pages = new Map<string, VNode>([
    ["buckets", <Buckets />],
    ["objects", <Browser key={`${bucket}/${prefix}`} bucket={bucket} prefix={prefix} shownKey={named("key")} />],
    ["settings", <BucketSettings key={bucket} bucket={bucket} />],
    ["usage", <Usage bucket={bucket} prefix={prefix} />],
    ["health", <Health />],
    ["users", <Users />],
    ["groups", <Groups />],
    ["policies", <Policies />],
    ["policy", <PolicyPage key={named("name")} name={named("name")} />],
    ["keys", <Keys user={named("user")} />],
  ]);
  return (
    pages.get(page) ?? (
      <Empty icon="search" title="There is no such page">
        <a href={link("buckets")}>Go to the buckets</a>
      </Empty>
    )
  );
}

export function Shell({ account, route, onSignedOut }: { account: Account; route: Route; onSignedOut(): void }): VNode {
  const [dialog, setDialog] = useState<{ id: number; content?: VNode }>({ id: 0 });
  const [news, setNews] = useState<{ text: string }>();
  const [uploads] = useState(() => new UploadQueue());
  const main = useRef<HTMLElement>(null);
  const desk: Desk = {
    account,
    uploads,
    may: (action) => account.allowed.includes(action),
    open: (content) => setDialog(({ id }) => ({ id: id + 1, content })),
    tell: (text) => setNews({ text }),
  };
  useEffect(() => {
    const timer = setTimeout(() => setNews(undefined), NEWS_MS);
    return () => clearTimeout(timer);
  }, [news]);
  useEffect(() => () => uploads.cancelAll(), []);
  useLayoutEffect(() => {
    desk.open(undefined);
    scrollTo(0, 0);
    // The link that was followed has gone with its page.
    if (document.activeElement === document.body) main.current?.focus({ preventScroll: true });
  }, [route]);
  const signOut = (): void => void api("DELETE", "session").then(onSignedOut, onSignedOut);

  return (
    <DeskContext.Provider value={desk}>
      <div class="shell">
        <header class="sidebar">
          <button type="button" class="button skip" onClick={() => main.current?.focus()}>
            Skip to the content
          </button>
          <a class="brand" href={link("buckets")} title={`Version ${account.version}`}>
            <img src="icon.svg" alt="" width={26} height={26} />
            Bunker
          </a>
          <nav aria-label="Sections">
            {SECTIONS.filter(({ needs }) => !needs || desk.may(needs)).map(({ title, icon, pages }) => (
              <a key={title} href={link(pages[0] ?? "")} aria-current={pages.includes(route.page) ? "page" : undefined}>
                <Icon name={icon} />
                {title}
              </a>
            ))}
          </nav>
          <div class="account">
            <Name of={account.name} />
            <Button kind="quiet" icon="theme" label="Switch between light and dark" onClick={switchTheme} />
            <Button kind="quiet" icon="leave" label="Sign out" onClick={signOut} />
          </div>
        </header>
        <main ref={main} tabIndex={-1} class={route.page === "objects" ? "fills" : ""}>
          {pageAt(route)}
        </main>
      </div>
      <UploadTray />
      <Fragment key={dialog.id}>{dialog.content}</Fragment>
      <output class="news">{news && <Name of={news.text} />}</output>
    </DeskContext.Provider>
  );
}
