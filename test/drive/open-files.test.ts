import { expect, test } from "bun:test";
import { fstatSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { OpenFiles } from "../../src/drive/open-files.ts";

test("files stay open between reads, but only a few and only briefly", () => {
  const folder = mkdtempSync(join(tmpdir(), "bunker-open-"));
  const timers = [];
  const files = new OpenFiles({ after: (_, action) => timers.push(action) && (() => undefined) });
  const paths = Array.from({ length: 17 }, (_, number) => join(folder, String(number)));
  for (const path of paths) writeFileSync(path, "");
  const descriptors = paths.slice(0, 16).map((path) => files.open(path));
  expect(files.open(paths[0])).toBe(descriptors[0]);
  files.open(paths[16]);
  expect(() => fstatSync(descriptors[1])).toThrow("EBADF");
  expect(fstatSync(descriptors[0]).isFile()).toBe(true);

  expect(timers).toHaveLength(1);
  timers[0]();
  expect(() => fstatSync(descriptors[0])).toThrow("EBADF");
  rmSync(folder, { recursive: true });
});
