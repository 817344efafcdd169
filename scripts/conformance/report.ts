/** Counts outcomes, and holds them against the list of expected failures. */
export interface Outcome {
  /** Such as `test_s3.py::test_bucket_list_empty`. */
  test: string;
  outcome: "passed" | "failed" | "skipped";
  cause: string;
}

/** The only grounds on which a test may fail. An absent feature is one that docs/s3-support.md names. */
const KINDS = ["Ceph extension", "not AWS behaviour", "absent feature"] as const;

export interface ExpectedFailures {
  kind: (typeof KINDS)[number];
  reason: string;
  /** Without their file. A name without parameters stands for all of them. */
  tests: string[];
}

export interface Report {
  text: string;
  isAsExpected: boolean;
}

/** A test has a record for each stage that went wrong, so it passes only if its clean-up does too. */
export function mergeStages(records: Outcome[]): Outcome[] {
  const outcomes = new Map<string, Outcome>();
  for (const record of records) if (outcomes.get(record.test)?.outcome !== "failed") outcomes.set(record.test, record);
  return [...outcomes.values()].sort((one, other) => one.test.localeCompare(other.test));
}

export function counts(outcomes: Outcome[]): string {
  const byFile = Map.groupBy(outcomes, ({ test }) => test.split("::")[0]);
  const lines = [...byFile].map(([file, ofFile]) => {
    const count = (kind: Outcome["outcome"]): string =>
      `${ofFile.filter(({ outcome }) => outcome === kind).length} ${kind}`;
    return `${file}: ${count("passed")}, ${count("failed")}, ${count("skipped")}`;
  });
  return lines.join("\n");
}

export function compare(outcomes: Outcome[], expected: ExpectedFailures[]): Report {
  const wrong = expected.find(({ kind, reason }) => !KINDS.includes(kind) || !reason);
  if (wrong) throw new Error(`${wrong.tests[0]} needs a reason, and one of these kinds: ${KINDS.join(", ")}.`);
  const listed = new Map(expected.flatMap((group) => group.tests.map((name) => [name, group] as const)));
  const groupOf = ({ test }: Outcome): ExpectedFailures | undefined => {
    const name = test.slice(test.indexOf("::") + 2);
    return listed.get(name) ?? listed.get(name.replace(/\[.*/s, ""));
  };

  const failures = Map.groupBy(
    outcomes.filter(({ outcome }) => outcome === "failed"),
    groupOf,
  );
  const unlisted = failures.get(undefined) ?? [];
  const passing = outcomes.filter((one) => one.outcome === "passed" && groupOf(one));
  const sections = {
    "Expected failures": [...failures].flatMap(([group, { length }]) =>
      group ? `${String(length).padStart(3)}  ${group.kind}: ${group.reason}` : [],
    ),
    "Listed, but passing": passing.map(({ test }) => test),
    "Failures that are not listed": unlisted.map(({ test, cause }) => `${test}: ${cause}`),
  };
  const shown = Object.entries(sections).filter(([, lines]) => lines.length > 0);
  const text = shown.map(([title, lines]) => `${title}:\n  ${lines.join("\n  ")}\n\n`).join("");
  return { text, isAsExpected: unlisted.length === 0 };
}
