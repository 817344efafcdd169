import { expect, test } from "bun:test";
import { Attempts } from "../../src/console/attempts.ts";

const ADDRESS = "192.0.2.1";

function afterFiveFailures(name: string) {
  const attempts = new Attempts({ monotonic: () => 0 });
  for (let count = 0; count < 5; count++) attempts.begin(ADDRESS, name);
  return attempts;
}

test.each(["ANN LEE", "ann   lee", "ann\u00a0lee", "\uff41nn lee"])(
  "%j has the limit of the same LDAP login",
  (name) => {
    expect(() => afterFiveFailures("ann lee").begin(ADDRESS, name)).toThrow("Too many");
  },
);

test("attempts that were taken back do not push the failures out", () => {
  const attempts = afterFiveFailures("root");
  for (let count = 0; count < 20_000; count++) attempts.begin(ADDRESS, `name ${count}`)();
  expect(() => attempts.begin(ADDRESS, "root")).toThrow("Too many");
});

test("a success forgives no earlier failure", () => {
  const attempts = new Attempts({ monotonic: () => 0 });
  for (let count = 0; count < 5; count++) {
    attempts.begin(ADDRESS, "root")();
    attempts.begin(ADDRESS, "root");
  }
  expect(() => attempts.begin(ADDRESS, "root")).toThrow("Too many");
});
