import { expect, test } from "bun:test";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { warnOfMistakenDrives } from "../../src/cli/drive-warnings.ts";
import { planLayout } from "../../src/cli/layout.ts";
import { drivePaths } from "../../src/drive/paths.ts";
import { temporaryFolder } from "../support/process.ts";

test.each([
  ["data/1", "data", /nested.*data\/1"/],
  ["data", "data/{1...4}", /nested.*data"/],
  ["data/1", "a,b", /not commas/],
  ["data/1", "data/{1...4}", /^$/],
  ["data", "data", /^$/],
  ["data", "new", /^$/],
])("with a drive at %s, starting on %s warns of %p", async (existing, argument, expected) => {
  const root = await temporaryFolder();
  await Bun.write(drivePaths(join(root, existing)).format, "{}");
  const warnings = [];
  const warn = (message, { otherDrive }) => warnings.push(`${message} ${JSON.stringify(otherDrive)}`);
  warnOfMistakenDrives(planLayout([join(root, argument)], { defaultPort: 9000 }), { warn });
  expect(warnings.join()).toMatch(expected);
  await rm(root, { recursive: true });
});
