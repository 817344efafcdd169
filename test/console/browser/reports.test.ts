import { afterAll, beforeAll, expect, test } from "bun:test";
import { Person } from "../../e2e/iam/people.ts";
import { planCluster, type TestCluster } from "../../support/cluster.ts";
import { until } from "../../support/until.ts";
import { consoleOf, Visitor } from "../client.ts";
import { launchBrowser, Tab } from "./browser.ts";

let cluster: TestCluster;
let browser: Awaited<ReturnType<typeof launchBrowser>>;
let root: Person;

const open = (options = {}) => Tab.open(browser, consoleOf(cluster.nodes[0]), cluster.nodes[0], options);

beforeAll(async () => {
  cluster = await planCluster();
  // The first node must not take the port of the second.
  const args = ["--console-address", `127.0.0.1:${cluster.nodes[1].port}`];
  [browser] = await Promise.all([launchBrowser(), cluster.start({ args })]);
  root = new Person(cluster.nodes[1]);
  await root.s3.createBucket({ Bucket: "photos" });
  const sizes = { "2024/may/a": 300_000, "2024/june/b": 100_000, [`<b>${"long".repeat(40)}/c`]: 200_000, loose: 10 };
  for (const [Key, size] of Object.entries(sizes))
    await root.s3.putObject({ Bucket: "photos", Key, Body: Buffer.alloc(size) });
});
afterAll(() => Promise.all([browser?.close(), cluster?.dispose()]));

test("a session holds on every node, and ends on every node", async () => {
  const [first, second, third] = cluster.nodes.map(consoleOf);
  const visitor = await new Visitor(first).signIn(cluster.nodes[0]);
  expect(await visitor.copy(second).name()).toBe(root.name);
  await visitor.copy(third).send("DELETE", "session");
  expect([await visitor.name(), await visitor.copy(second).name()]).toEqual([undefined, undefined]);
});

test("the treemap's areas follow the sizes, and it drills down by prefix", async () => {
  const usage = () => root.admin.json("GET", "/datausageinfo");
  await until(async () => expect((await usage()).objectsCount).toBe(4));
  await using tab = await open();
  await tab.link("Usage").click();
  await tab.sees(/^Counts every write up to .* ago\.$/);
  await tab.sees("No change since", tab.region("Growth"));
  await tab.sees("586 KiB", tab.region("Growth"));
  expect(await root.admin.json("GET", "/usage-history")).toMatchObject([{ bytes: 600_010, objects: 4 }]);
  const tiles = tab.page.getByRole("figure", { name: "Treemap" }).getByRole("link");
  await tiles.filter({ hasText: "photos" }).click();
  await tab.sees("Objects here");
  await tiles.filter({ hasText: "2024/" }).click();
  const areaOf = async (hasText: string) => {
    const { width, height } = await tiles.filter({ hasText }).boundingBox();
    return width * height;
  };
  expect((await areaOf("may/")) / (await areaOf("june/"))).toBeWithin(2.8, 3.2);
  const bars = await tab.region("Objects by size").getByRole("listitem").allTextContents();
  expect(bars.filter((bar) => !bar.endsWith("0"))).toEqual(["64 – 256 KiB1", "256 – 512 KiB1"]);
});

test("every page fits a narrow screen, in the theme that was chosen", async () => {
  await using tab = await open({ viewport: { width: 360, height: 740 }, colorScheme: "light" });
  const background = () => tab.page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const light = await background();
  await tab.click("Switch between light and dark");
  await tab.page.reload();
  for (const page of [
    "buckets",
    "objects",
    "settings",
    "usage",
    "health",
    "users",
    "groups",
    "policies",
    "policy",
    "keys",
  ]) {
    await tab.go(page, { bucket: "photos" });
    await tab.page.getByRole("heading", { level: 1 }).waitFor();
    await until(async () => expect(await tab.page.locator(".loading").count()).toBe(0));
    expect([page, await tab.page.evaluate(() => document.documentElement.scrollWidth)]).toEqual([page, 360]);
  }
  expect(await background()).not.toBe(light);
});

test("health shows other nodes' traffic, a check's progress, and the margin that a lost node leaves", async () => {
  await using tab = await open();
  await tab.link("Health").click();
  await tab.sees("All is well: 4 drives online on 4 nodes.");
  await tab.sees("Reads survive 2 more failures");
  await tab.click("Check every object");
  await until(async () => {
    await (await root.s3.getObject({ Bucket: "photos", Key: "2024/may/a" })).Body.transformToByteArray();
    expect(await tab.region("Throughput").locator(".u-value").last().textContent()).toMatch(/[KM]iB\/s/);
  });
  await tab.sees("Check finished: 4 objects");

  const lost = cluster.nodes[3];
  await lost.stop("SIGKILL");
  await tab.sees("Reads and writes work, with 1 drive offline.");
  await tab.sees("Writes stop at the next failure");
  await tab.page.getByRole("button", { name: new RegExp(`:${lost.port}/.*Offline`) }).click();
  await tab.sees("Cause", tab.dialog);
});
