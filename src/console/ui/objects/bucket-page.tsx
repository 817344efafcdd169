import type { ComponentChildren, VNode } from "preact";
import { useDesk } from "../hooks.ts";
import { Page, Trail } from "../parts/layout.tsx";
import { link } from "../route.ts";

interface BucketPageProps {
  bucket: string;
  prefix?: string;
  current: "objects" | "settings";
  children: ComponentChildren;
}

export function BucketPage({ bucket, prefix = "", current, children }: BucketPageProps): VNode {
  const { may } = useDesk();
  const linkTo = (folder: string): string => link("objects", { bucket, prefix: folder });
  const first: [string, string][] = [
    ["Buckets", link("buckets")],
    [bucket, linkTo("")],
  ];
  const tabs = (
    <nav class="switch" aria-label="Bucket">
      <a href={linkTo(prefix)} aria-current={current === "objects" ? "page" : undefined}>
        Objects
      </a>
      {may("admin:DataUsageInfo") && <a href={link("usage", { bucket, prefix })}>Usage</a>}
      <a href={link("settings", { bucket })} aria-current={current === "settings" ? "page" : undefined}>
        Settings
      </a>
    </nav>
  );
  return (
    <Page title={bucket} heading={<Trail first={first} prefix={prefix} linkTo={linkTo} />} actions={tabs}>
      {children}
    </Page>
  );
}
