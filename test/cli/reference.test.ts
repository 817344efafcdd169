import { expect, test } from "bun:test";
import { join } from "node:path";
import { CLUSTER_OPTIONS } from "../../src/cli/cluster.ts";
import { EDGE_OPTIONS, OWN_EDGE_OPTIONS } from "../../src/cli/edge-settings.ts";
import { HEALTH_OPTIONS } from "../../src/cli/health.ts";
import { spellings } from "../../src/cli/help.ts";
import { IMPORT_OPTIONS } from "../../src/cli/import-options.ts";
import type { OptionTable } from "../../src/cli/option.ts";
import { IGNORED_FLAGS, SERVER_OPTIONS } from "../../src/cli/server-options.ts";
import { runBunker } from "../support/process.ts";

const code = (text: string) => `\`${text}\``;
const escaped = (text: string) => text.replace(/[_~*|<]/g, "\\$&");

function markdown(table: OptionTable) {
  const rows = Object.values(table).map((option) => [
    spellings(option).map(code).join("<br>"),
    option.placeholder ? code(option.placeholder.replaceAll("|", "\\|")) : "",
    escaped(option.help),
    escaped(option.fallback ?? ""),
  ]);
  const lines = rows.map((cells) => `| ${cells.join(" | ")} |`);
  return ["| Setting | Value | Meaning | Default |", "|---|---|---|---|", ...lines].join("\n");
}

async function expectSections(file: string, sections: Record<string, string>) {
  const page = Bun.file(join(import.meta.dir, "../../docs", file));
  let text = await page.text();
  for (const [name, body] of Object.entries(sections)) {
    const section = `<!-- generated: ${name} -->\n${body}\n<!-- end -->`;
    if (process.env.UPDATE_DOCS) {
      text = text.replace(new RegExp(`<!-- generated: ${name} -->.*?<!-- end -->`, "s"), () => section);
      await page.write(text);
    }
    expect(text).toContain(section);
  }
}

test("docs/configuration.md matches the tables (UPDATE_DOCS=1 rewrites it)", async () => {
  const ignored = [...IGNORED_FLAGS.withValue, ...IGNORED_FLAGS.switches].sort();
  const sections = {
    server: markdown(SERVER_OPTIONS),
    cluster: markdown(CLUSTER_OPTIONS),
    edge: markdown(OWN_EDGE_OPTIONS),
    health: markdown(HEALTH_OPTIONS),
    ignored: ignored.map((flag) => code(`--${flag}`)).join(", "),
  };
  await expectSections("configuration.md", sections);
});

test("so does docs/migrating-from-minio.md", () =>
  expectSections("migrating-from-minio.md", { import: markdown(IMPORT_OPTIONS) }));

test.each([
  ["server", SERVER_OPTIONS],
  ["cluster", CLUSTER_OPTIONS],
  ["edge", EDGE_OPTIONS],
  ["import", IMPORT_OPTIONS],
])("%s --help names every setting", async (command, table) => {
  const { exitCode, stdout } = await runBunker([command, "--help"]);
  expect(exitCode).toBe(0);
  for (const name of Object.values(table).flatMap(spellings)) expect(stdout).toContain(name);
});
