/** The two ways to choose what is uploaded. */
import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { type Task, useDesk, useTask } from "../hooks.ts";
import { Button } from "../parts/controls.tsx";
import { Problem } from "../parts/states.tsx";
import { MAX_UPLOADS, tooManyFiles } from "./upload-queue.ts";

interface Destination {
  bucket: string;
  prefix: string;
}

type Picked = [path: string, file: Blob];

async function* filesUnder(entry: FileSystemEntry, parent: string): AsyncGenerator<Picked> {
  const path = parent + entry.name;
  if (entry.isFile) {
    yield [path, await new Promise<File>((resolve, reject) => (entry as FileSystemFileEntry).file(resolve, reject))];
    return;
  }
  const reader = (entry as FileSystemDirectoryEntry).createReader();
  const readSome = (): Promise<FileSystemEntry[]> =>
    new Promise((resolve, reject) => reader.readEntries(resolve, reject));
  let children = await readSome();
  if (children.length === 0) yield [`${path}/`, new Blob()];
  for (; children.length > 0; children = await readSome()) {
    for (const child of children) yield* filesUnder(child, `${path}/`);
  }
}

/** The items of a drop can be read only during its event, so they are all taken before the first wait. */
async function droppedFiles({ items }: DataTransfer): Promise<Picked[]> {
  const dropped = [...items].map((item) => item.webkitGetAsEntry() ?? item.getAsFile());
  const picked: Picked[] = [];
  for (const item of dropped) {
    if (item instanceof File) picked.push([item.name, item]);
    else if (item) {
      for await (const file of filesUnder(item, "")) if (picked.push(file) > MAX_UPLOADS) throw tooManyFiles();
    }
  }
  return picked;
}

function useUploading({ bucket, prefix }: Destination): [Task, (find: () => Promise<Picked[]>) => void] {
  const { uploads } = useDesk();
  const task = useTask();
  const add = (picked: Picked[]): void =>
    uploads.add(picked.map(([path, file]) => ({ place: { bucket, key: prefix + path }, file })));
  return [task, (find) => task.run(() => find().then(add))];
}

export function UploadButtons(destination: Destination): VNode {
  const [task, upload] = useUploading(destination);
  const choose = (webkitdirectory: boolean): void => {
    const input = Object.assign(document.createElement("input"), { type: "file", multiple: true, webkitdirectory });
    input.onchange = () =>
      upload(async () => [...(input.files ?? [])].map((file) => [file.webkitRelativePath || file.name, file]));
    input.click();
  };
  return (
    <>
      <Button kind="quiet" icon="folderUp" label="Upload a folder" onClick={() => choose(true)} />
      <Button kind="primary" icon="upload" onClick={() => choose(false)}>
        Upload
      </Button>
      <Problem error={task.error} />
    </>
  );
}

export function DropZone({ children, ...destination }: Destination & { children: ComponentChildren }): VNode {
  const [task, upload] = useUploading(destination);
  const [isOver, setOver] = useState(false);
  const follow = (event: DragEvent): void => {
    const { dataTransfer, type } = event;
    if (!dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    setOver(type === "dragover");
    if (type === "drop") upload(() => droppedFiles(dataTransfer));
  };
  return (
    <section
      class={`card listing ${isOver ? "dropping" : ""}`}
      aria-label="Folder"
      onDragOver={follow}
      onDragLeave={follow}
      onDrop={follow}
    >
      <Problem error={task.error} />
      {children}
    </section>
  );
}
