/** Builds the page from its source. In the executable, `scripts/build.ts` has put the result in this module's place. */
import { basename, join } from "node:path";

/** The text of each file, by name. */
export async function bundlePage(): Promise<Record<string, string>> {
  const source = (name: string): string => join(import.meta.dir, "ui", name);
  const { outputs } = await Bun.build({
    entrypoints: [source("main.tsx")],
    target: "browser",
    minify: true,
    // The bundler reads no tsconfig.json under node_modules, where an installed package is.
    jsx: { runtime: "automatic", importSource: "preact", development: false },
  });
  const files = [
    ...outputs.map((output) => [basename(output.path), output] as const),
    ...["index.html", "icon.svg"].map((name) => [name, Bun.file(source(name))] as const),
  ];
  return Object.fromEntries(await Promise.all(files.map(async ([name, file]) => [name, await file.text()])));
}
