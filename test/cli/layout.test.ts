import { describe, expect, test } from "bun:test";
import { mkdir, rm, symlink } from "node:fs/promises";
import { join, resolve } from "node:path";
import * as fc from "fast-check";
import { expandPattern } from "../../src/cli/drive-pattern.ts";
import { planLayout } from "../../src/cli/layout.ts";
import { SetupError } from "../../src/common/errors.ts";
import { endpointName } from "../../src/store/layout.ts";
import { temporaryFolder } from "../support/process.ts";

const plan = (args: string[], setSize?: number) => planLayout(args, { defaultPort: 9000, setSize });
const names = (args: string[]) => plan(args).flat(2).map(endpointName);
const shape = (line: string, setSize?: number) =>
  plan(line.split(" "), setSize)
    .map((sets) => `${sets.length}x${sets[0].length}`)
    .join(" ");

describe("ranges", () => {
  test.each([
    ["d", "d"],
    ["d{9...11}", "d9 d10 d11"],
    ["d{08...10}x", "d08x d09x d10x"],
    ["{0...2}", "0 1 2"],
    ["{9...b}", "9 a b"],
    ["{0e...10}", "0e 0f 10"],
    ["h{1...2}/d{1...3}", "h1/d1 h2/d1 h1/d2 h2/d2 h1/d3 h2/d3"],
    ["../../d{1...1}", "../../d1"],
  ])("%s", (pattern, drives) => {
    expect(expandPattern(pattern).drives.join(" ")).toBe(drives);
  });
});

describe("sets and pools", () => {
  test.each([
    ["/d", "1x1"],
    ["/a /b /c", "1x3"],
    ["/d{1...16}", "1x16"],
    ["/d{1...18}", "2x9"],
    ["/d{1...34}", "17x2"],
    ["/d{1...64}", "4x16"],
    ["http://h{1...4}/d{1...4}", "1x16"],
    ["http://h{1...6}/d{1...8}", "4x12"],
    ["http://h{1...5}/d{1...6}", "2x15"],
    ["http://h{1...32}/d", "2x16"],
    ["/a{1...4} /b{1...32}", "1x4 2x16"],
    ["/d{1...10000}", "625x16"],
  ])("%s is %s", (line, expected) => {
    expect(shape(line)).toBe(expected);
  });

  test("a forced size skips the test for an even spread", () => {
    expect(shape("http://h{1...6}/d{1...8}", 16)).toBe("3x16");
    expect(shape("http://h{1...17}/d{1...4}", 4)).toBe("17x4");
    expect(() => shape("/d{1...12}", 8)).toThrow("Sizes that divide them: 2, 3, 4, 6, 12.");
  });

  test("paths keep their order and become absolute", () => {
    expect(plan(["/z", "b/", "/y/../x", "/c"], 2)).toEqual([
      [
        [{ path: "/z" }, { path: resolve("b") }],
        [{ path: "/x" }, { path: "/c" }],
      ],
    ]);
  });

  test("URLs get one spelling", () => {
    expect(names(["HTTP://Host/my%20disk/", "http://[0::1]:80//a/./b"])).toEqual([
      "http://[::1]:80/a/b",
      "http://host:9000/my disk",
    ]);
  });

  test("any order of URLs gives the same sets, with each node as thinly spread as possible", () => {
    const urlsAndShuffle = fc
      .array(fc.integer({ min: 1, max: 12 }), { minLength: 2, maxLength: 12 })
      .map((counts) => counts.flatMap((count, node) => Array.from({ length: count }, (_, d) => `http://h${node}/${d}`)))
      .filter((urls) => urls.length % 2 === 0)
      .chain((urls) => fc.tuple(fc.constant(urls), fc.shuffledSubarray(urls, { minLength: urls.length })));
    const property = fc.property(urlsAndShuffle, ([urls, shuffled]) => {
      const [sets] = plan(shuffled);
      expect([sets]).toEqual(plan(urls));
      expect(new Set(sets.flat().map(endpointName)).size).toBe(urls.length);
      expect(new Set(sets.map((set) => set.length)).size).toBe(1);
      for (const [node, drives] of Map.groupBy(sets.flat(), (drive) => drive.node)) {
        const worst = Math.max(...sets.map((set) => set.filter((drive) => drive.node === node).length));
        expect(worst).toBe(Math.ceil(drives.length / sets.length));
      }
    });
    fc.assert(property, { seed: 1 });
  });
});

describe("refusals", () => {
  test.each([
    ["/d{1..4}", "Write three: /d{1...4}"],
    ["http://h{1...4}/d{1..4}", "Write three: http://h{1...4}/d{1...4}"],
    ["/d{1…4}", "malformed range"],
    ["/d{1...4", "malformed range"],
    ["/d1...4", "malformed range"],
    ["/d{a,b}", "malformed range"],
    ["/d{a...z}", "malformed range"],
    ["/d{4...1}", "runs backwards"],
    ["/d{1...99999999999}", "more than 10000 drives"],
    ["/{1...9999}/{1...9999}/{1...9999}", "more than 10000 drives"],
    ["/a{1...6000} /b{1...6000}", "more than 10000 drives"],
    ["/d{99999999999999999998...99999999999999999999}", "too large"],
    ["/d{1...17}", "Use 16 or 18 drives"],
    ["http://h{1...17}/d{1...4}", "BUNKER_ERASURE_SET_DRIVE_COUNT"],
    ["/a{1...4} /b", "/b has none"],
    ["/a{1...4} /b{1...1}", "has one drive"],
    ["/a /b/../a/", "/a is given twice"],
    ["/d{1...4} /d{4...7}", "/d4 is given twice"],
    ["http://h/a http://H:9000/a", "given twice"],
    ["/a/b/c /a", "/a/b/c lies inside the drive /a"],
    ["http://h/a http://h/a/b", "lies inside"],
    ["/a http://h/b", "all paths"],
    ["http://h{1...2}/a https://g{1...2}/a", "all https URLs"],
    ["ftp://h/a", "not a drive's URL"],
    ["http:/h/a", "not a drive's URL"],
    ["http://h:70000/a", "not a drive's URL"],
    ["http://h/a?b", "not a drive's URL"],
    ["http://h:0/a", "fixed port"],
    ["http://h/100%", "stray %"],
    ["http://h/a%00", "control character"],
    ["http://me:hunter2@h/d{1..4}", /^A drive's URL cannot hold a user name or password\.$/],
    ["http://h{1...4}", "root directory"],
    ["/", "root directory"],
    ["", "empty"],
    ["~/d{1...4}", "did not expand the ~"],
    ["host{1...4}:9000/d", "lacks its scheme"],
  ])("%s", (line, message) => {
    expect(() => shape(line)).toThrow(SetupError);
    expect(() => shape(line)).toThrow(message);
  });

  test("one folder reached through a link, even before it exists", async () => {
    const root = await temporaryFolder();
    await mkdir(join(root, "real"));
    await symlink(join(root, "real"), join(root, "link"));
    expect(() => plan([join(root, "real/new"), join(root, "link/new")])).toThrow("are the same folder");
    expect(() => plan([join(root, "real"), join(root, "link/new")])).toThrow("lies inside");
    await rm(root, { recursive: true });
  });
});
