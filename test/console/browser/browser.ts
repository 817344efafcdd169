import { afterAll, beforeAll, expect } from "bun:test";
import { type Browser, chromium, type Locator, type Page } from "playwright-core";
import { Person } from "../../e2e/iam/people.ts";
import { type ServerOptions, startServer, type TestServer } from "../../support/server.ts";
import { until } from "../../support/until.ts";
import { consoleOf } from "../client.ts";

const FLAGS = [
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--disable-quic",
  "--no-first-run",
];

export function launchBrowser(...args: string[]) {
  const executablePath = Bun.which("chromium");
  if (!executablePath) throw new Error("These tests need chromium on PATH");
  return chromium.launch({ executablePath, args: [...FLAGS, ...args] });
}

/** A tab with cookies of its own. Closing it fails if its page threw, broke its own policy or opened an alert. */
export class Tab {
  readonly faults: string[] = [];

  private constructor(
    readonly page: Page,
    readonly url: string,
  ) {
    page.setDefaultTimeout(30_000);
    page.on("pageerror", (error) => this.faults.push(String(error.stack)));
    page.on("console", (line) => /Content Security Policy/.test(line.text()) && this.faults.push(line.text()));
    page.on("dialog", (alert) => this.faults.push(`alert: ${alert.message()}`) && alert.dismiss());
  }

  static async open(browser: Browser, url: string, keys?: { accessKey: string; secretKey: string }, options = {}) {
    const tab = new Tab(await browser.newPage({ viewport: { width: 1280, height: 800 }, ...options }), url);
    await tab.page.goto(url);
    if (keys) await tab.signIn({ "Access key": keys.accessKey, "Secret key": keys.secretKey });
    return tab;
  }

  async signIn(fields: Record<string, string>) {
    await this.fill(fields);
    await this.click("Sign in");
    await this.button("Sign out").waitFor();
  }

  go(page: string, names = {}) {
    return this.page.goto(`${this.url}/#/${page}?${new URLSearchParams(names)}`);
  }

  get dialog() {
    return this.page.getByRole("dialog");
  }

  region(name: string) {
    return this.page.getByRole("region", { name, exact: true });
  }

  button(name: string, within: Page | Locator = this.page) {
    return within.getByRole("button", { name, exact: true });
  }

  click(name: string, within?: Locator) {
    return this.button(name, within).click();
  }

  link(name: string, within: Page | Locator = this.page) {
    return within.getByRole("link", { name, exact: true });
  }

  /** By label. A boolean ticks a box or clears it. */
  async fill(fields: Record<string, string | boolean>, within: Page | Locator = this.page) {
    for (const [label, value] of Object.entries(fields)) {
      const field = within.getByLabel(label, { exact: true });
      await (typeof value === "boolean" ? field.setChecked(value) : field.fill(value));
    }
  }

  /** Fills in the dialog, and waits for it to close. */
  async submit(action: string, fields = {}) {
    await this.fill(fields, this.dialog);
    await this.click(action, this.dialog);
    await this.dialog.waitFor({ state: "detached" }).catch(async () => {
      throw new Error(`The dialog stays open: ${await this.dialog.innerText()}`);
    });
  }

  sees(text: string | RegExp, within: Page | Locator = this.page) {
    return within.getByText(text).first().waitFor();
  }

  get rows() {
    return this.page.getByRole("list", { name: "Objects" }).getByRole("link");
  }

  lists(...names: string[]) {
    return until(async () => expect(await this.rows.allTextContents()).toEqual(names));
  }

  async download(link: Locator) {
    const [download] = await Promise.all([this.page.waitForEvent("download"), link.click()]);
    return { name: download.suggestedFilename(), text: await Bun.file(await download.path()).text() };
  }

  async [Symbol.asyncDispose]() {
    await this.page.close();
    expect(this.faults).toEqual([]);
  }
}

/** A server and a browser for the tests of one file. */
export function useConsole(options: ServerOptions = {}) {
  const shared = {} as { server: TestServer; root: Person; browser: Browser; open(keys?, options?): Promise<Tab> };
  beforeAll(async () => {
    const [server, browser] = await Promise.all([startServer({ drives: 1, ...options }), launchBrowser()]);
    const open = (keys = server, pageOptions = {}) => Tab.open(browser, consoleOf(server), keys, pageOptions);
    Object.assign(shared, { server, browser, root: new Person(server), open });
  });
  afterAll(() => Promise.all([shared.browser?.close(), shared.server?.dispose()]));
  return shared;
}
