/** For a folder that somebody may not list. Their policy may name folders further down, or let them read by key. */
import type { VNode } from "preact";
import { admin } from "../client/api.ts";
import { useDesk, useLoad } from "../hooks.ts";
import { Button } from "../parts/controls.tsx";
import { Entered } from "../parts/dialog.tsx";
import { Icon } from "../parts/icon.tsx";
import { Name } from "../parts/name.tsx";
import { Empty } from "../parts/states.tsx";
import { go, link } from "../route.ts";
import { type OwnPolicy, placesIn } from "./named-places.ts";

export function Unlisted({ bucket, prefix }: { bucket: string; prefix: string }): VNode {
  const { account } = useDesk();
  const { value } = useLoad(() => admin<{ Policy: OwnPolicy }>("GET", "accountinfo"), []);
  const places = value ? placesIn(value.Policy, account) : [];
  const folders = places.flatMap((place) => (place.bucket === bucket ? place.prefix : []));
  const openPath = (event: SubmitEvent): void => {
    const path = prefix + new Entered(event).exact("path");
    go("objects", path.endsWith("/") ? { bucket, prefix: path } : { bucket, prefix, key: path });
  };
  return (
    <Empty icon="lock" title="Your policy does not allow listing here">
      <p>You can still open an object, or a folder further down, that you have access to.</p>
      {folders
        .filter((folder) => folder.startsWith(prefix) && folder !== prefix)
        .map((folder) => (
          <a key={folder} class="button" href={link("objects", { bucket, prefix: folder })}>
            <Icon name="folder" />
            <Name of={folder} />
          </a>
        ))}
      <form class="row nowrap" onSubmit={openPath}>
        <input name="path" aria-label="Path" placeholder="folder/ or folder/name" required />
        <Button>Open</Button>
      </form>
    </Empty>
  );
}
