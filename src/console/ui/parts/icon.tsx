import type { VNode } from "preact";

/** Outlines on a grid of 24. */
const PATHS = {
  alert: "M12 4 2.5 20h19zM12 10v4.5M12 17.3v.2",
  bucket: "M4 6c0-3 16-3 16 0s-16 3-16 0l2 13c.5 2.5 11.5 2.5 12 0l2-13",
  chart: "M4 4h16v16H4zM13 4v16M13 13h7",
  check: "m5 12.5 4.5 4.5L19 7.5",
  close: "M6 6l12 12M18 6 6 18",
  download: "M12 4v11m-5-4.5 5 5 5-5M5 20h14",
  edit: "m4 20 1-4.5L16.5 4 20 7.5 8.5 19zM14 6.5l3.5 3.5",
  file: "M6 3h8l5 5v13H6zM14 3v5h5",
  folder: "M3 5h6.5l2 2.5H21V19H3z",
  folderPlus: "M3 5h6.5l2 2.5H21V19H3zM12 10.5v6M9 13.5h6",
  folderUp: "M3 5h6.5l2 2.5H21V19H3zM12 16.5v-6M9.3 13l2.7-2.7 2.7 2.7",
  group:
    "M9 11a3.5 3.5 0 1 0 0-7 3.5 3.5 0 0 0 0 7zM2.5 20c0-7.5 13-7.5 13 0M16 4.3a3.5 3.5 0 0 1 0 6.4M18 15c2 .8 3.5 2.5 3.5 5",
  key: "M8 20a4.5 4.5 0 1 0 0-9 4.5 4.5 0 0 0 0 9zM11.3 12.2 20 3.5M16.5 7l3 3",
  leave: "M10 4H5v16h5M10 12h10m-4-4 4 4-4 4",
  link: "m9 15 6-6M11 6.5l1.5-1.5a4.6 4.6 0 0 1 6.5 6.5L17.5 13M13 17.5 11.5 19A4.6 4.6 0 0 1 5 12.5L6.5 11",
  lock: "M5 11h14v10H5zM8 11V7.5a4 4 0 0 1 8 0V11",
  plus: "M12 5v14M5 12h14",
  policy: "M12 3 4.5 6v6c0 4.5 3 7.5 7.5 9 4.5-1.5 7.5-4.5 7.5-9V6zM9 12l2 2 4-4",
  pulse: "M2.5 12H7l3-7 4 14 3-7h4.5",
  refresh: "M19.5 9A8 8 0 1 0 20 13M20 4v5h-5",
  restore: "M4.5 9A8 8 0 1 1 4 13M4 4v5h5M12 8v4.5l3 1.5",
  search: "M10.5 17a6.5 6.5 0 1 0 0-13 6.5 6.5 0 0 0 0 13zM15.5 15.5 20 20",
  theme: "M20 14.5A8.5 8.5 0 1 1 9.5 4 7 7 0 0 0 20 14.5z",
  trash: "M4 7h16M9 7V4h6v3M6 7l1 14h10l1-14",
  upload: "M12 16V5M7 9.5l5-5 5 5M5 20h14",
  user: "M12 12a4 4 0 1 0 0-8 4 4 0 0 0 0 8zM4.5 21c0-8 15-8 15 0",
} as const;

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }): VNode {
  return (
    <svg class={`icon icon-${name}`} viewBox="0 0 24 24" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
