import { expect, test } from "bun:test";
import expected from "../../scripts/conformance/expected-failures.toml";
import { compare, counts, mergeStages } from "../../scripts/conformance/report.ts";

const outcome = (name: string, outcome: string) => ({ test: `test_s3.py::${name}`, outcome, cause: "why" });
const LISTED = [{ kind: "Ceph extension", reason: "usage", tests: ["test_listed"] }];

test("a failure must be listed, and a listed test that passes is reported", () => {
  expect(compare([outcome("test_listed[a-b]", "failed")], LISTED).isAsExpected).toBe(true);
  expect(compare([outcome("test_listed_too", "failed")], LISTED).isAsExpected).toBe(false);
  expect(compare([outcome("test_listed", "passed")], LISTED).text).toContain("Listed, but passing");
});

test("a test whose clean-up fails counts once, as failed", () => {
  const stages = [outcome("test_a", "passed"), outcome("test_a", "failed"), outcome("test_b", "skipped")];
  expect(counts(mergeStages(stages))).toBe("test_s3.py: 0 passed, 1 failed, 1 skipped");
});

test("every expected failure has one reason, of an allowed kind", () => {
  expect(() => compare([], [{ ...LISTED[0], kind: "too hard" }])).toThrow("needs a reason");
  expect(compare([], expected.failures).isAsExpected).toBe(true);
  const names = expected.failures.flatMap(({ tests }) => tests);
  expect(names).toEqual([...new Set(names)]);
});
