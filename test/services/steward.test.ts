import { expect, test } from "bun:test";
import { stewardDrive } from "../../src/services/context.ts";

const stewards = (states: string) =>
  [0, 1, 2, 3, 4].map((set) => {
    const drives = [...states].map((state, id) => ({ id, online: state !== "-", filling: state === "f" }));
    return stewardDrive({ set, drives })?.id;
  });

test("sets are spread over the drives that are sound", () => {
  expect(stewards("oooo")).toEqual([0, 1, 2, 3, 0]);
  expect(stewards("ofo-")).toEqual([0, 2, 2, 0, 0]);
  expect(stewards("f---")).toEqual(Array(5).fill(undefined));
});
