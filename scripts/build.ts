/** Builds the self-contained executable: `bun run build [--outfile FILE] [--target bun-linux-arm64]`. */
import { dirname, join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { bundlePage } from "../src/console/bundle.ts";

const root = join(import.meta.dir, "..");
const { values } = parseArgs({
  options: { outfile: { type: "string", default: join(root, "dist/bunker") }, target: { type: "string" } },
});
const outfile = resolve(values.outfile);
const threads = new Bun.Glob("src/node/*-thread.ts").scanSync({ cwd: root, absolute: true });

await Bun.build({
  entrypoints: [join(root, "src/cli/main.ts"), ...threads],
  // A thread is looked for beside the module that starts it, so everything goes into one folder.
  naming: { entry: "[name].[ext]" },
  splitting: true,
  // Each thread would otherwise parse its modules anew, which is a third of a start.
  bytecode: true,
  format: "esm",
  plugins: [
    {
      // The executable has no sources to build the console's page from.
      name: "bundled-console",
      setup(build) {
        build.onLoad({ filter: /src\/console\/bundle\.ts$/ }, async () => ({
          contents: `export const bundlePage = async () => (${JSON.stringify(await bundlePage())});`,
          loader: "js",
        }));
      },
    },
    {
      // The Kafka client's codecs would be read from a file beside their module. This form of it has them inside.
      name: "bundled-kafka-codecs",
      setup(build) {
        build.onResolve({ filter: /^@platformatic\/wasm-utils$/ }, ({ path, importer }) => ({
          path: Bun.resolveSync(`${path}/bundled`, dirname(importer)),
        }));
      },
    },
  ],
  compile: {
    outfile,
    ...(values.target && { target: values.target as Bun.Build.CompileTarget }),
    autoloadDotenv: false,
    autoloadBunfig: false,
  },
});
console.log(outfile);
