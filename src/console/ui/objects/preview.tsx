/** Pictures, sound and film go into elements that run nothing. Anything else is shown as text or not at all. */
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { MEDIA_TYPES, STORED_PREFIX } from "../../protocol.ts";
import { send } from "../client/api.ts";
import { objectUrl, type Place } from "../client/s3.ts";
import { formatBytes } from "../format.ts";
import { useLoad } from "../hooks.ts";
import { Loaded } from "../parts/states.tsx";

const TEXT_BYTES = 64 * 1024;
const MAX_IMAGE_BYTES = 32 * 2 ** 20;

function NoPreview(): VNode {
  return <p class="preview none">No preview. Download it to open it.</p>;
}

/** Undefined unless it is text. The last character may have been cut in two. */
async function readStart(place: Place): Promise<string | undefined> {
  const response = await send("GET", "s3", { query: place, headers: { range: `bytes=0-${TEXT_BYTES - 1}` } });
  const bytes = new Uint8Array(await response.arrayBuffer());
  const encoding = { "255,254": "utf-16le", "254,255": "utf-16be" }[bytes.subarray(0, 2).join()] ?? "utf-8";
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes, { stream: true });
    return text.includes("\0") ? undefined : text;
  } catch {
    return undefined;
  }
}

function TextPreview({ place, size }: { place: Place; size: number }): VNode {
  const start = useLoad(() => readStart(place), [place]);
  const show = (text: string | undefined): VNode =>
    text === undefined ? (
      <NoPreview />
    ) : (
      <div>
        <pre class="preview">{text}</pre>
        {size > TEXT_BYTES && <small>The first {formatBytes(TEXT_BYTES)}.</small>}
      </div>
    );
  return <Loaded load={start}>{show}</Loaded>;
}

export function Preview({ place, headers }: { place: Place; headers: Headers }): VNode {
  const [isBroken, setBroken] = useState(false);
  const size = Number(headers.get("content-length"));
  const stored = headers.get(`${STORED_PREFIX}content-type`);
  const extension = place.key.split(".").at(-1)?.toLowerCase() ?? "";
  const type = [...MEDIA_TYPES.values()].find((known) => known === stored) ?? MEDIA_TYPES.get(extension);
  if (size === 0) return <p class="preview none">This object is empty.</p>;
  if (!type || isBroken) return <TextPreview place={place} size={size} />;

  // A browser would show the picture that it already has for this address.
  const src = `${objectUrl(place, type)}&x-etag=${encodeURIComponent(headers.get("etag") ?? "")}`;
  const media = { class: "preview", src, onError: () => setBroken(true) };
  if (type.startsWith("image/")) return size > MAX_IMAGE_BYTES ? <NoPreview /> : <img alt="Preview" {...media} />;
  const Player = type.startsWith("audio/") ? "audio" : "video";
  return <Player controls preload="metadata" {...media} />;
}
