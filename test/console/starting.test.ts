import { expect, test } from "bun:test";
import { rename } from "node:fs/promises";
import { ListBucketsCommand } from "@aws-sdk/client-s3";
import { readConsoleSettings } from "../../src/cli/console-settings.ts";
import { Environment } from "../../src/cli/environment.ts";
import { parseCommandLine } from "../../src/cli/flags.ts";
import { startServer } from "../support/server.ts";
import { until } from "../support/until.ts";
import { consoleOf, Visitor } from "./client.ts";

function read(variables: object, s3 = { host: "", port: 9000 }) {
  const warnings = [];
  const log = { info() {}, error() {}, warn: (_message, { cause }) => warnings.push(cause.split(" ")[0]) };
  return {
    settings: readConsoleSettings(new Environment(parseCommandLine([], {}), variables, log), s3, log),
    warnings,
  };
}

test("the console listens beside the S3 port, on its interface", () => {
  expect(read({}, { host: "::1", port: 9000 }).settings.address).toEqual({ host: "::1", port: 9001 });
  expect(read({}, { host: "", port: 9002 }).settings.address).toEqual({ host: "", port: 0 });
  expect(read({ MINIO_CONSOLE_ADDRESS: ":9090" }).settings.address).toEqual({ host: "", port: 9090 });
  expect(read({ MINIO_BROWSER: "off" })).toEqual({ settings: undefined, warnings: [] });
});

test.each([
  ["MINIO_BROWSER", "disabled", false],
  ["MINIO_CONSOLE_ADDRESS", "localhost", false],
  ["MINIO_BROWSER_REDIRECT_URL", "javascript:alert(1)", true],
  ["MINIO_SERVER_URL", "https://example.test/s3", true],
  ["MINIO_BROWSER_SESSION_DURATION", "1s", true],
])("%s=%s is a warning, not a failure", (name, value, hasConsole) => {
  const { settings, warnings } = read({ [name]: value });
  expect([warnings, settings !== undefined]).toEqual([[name], hasConsole]);
});

test("a taken port is passed over, a new root secret ends root's sessions, and off means off", async () => {
  using holder = Bun.listen({ hostname: "127.0.0.1", port: 0, socket: { data() {} } });
  const env = {
    MINIO_BROWSER_REDIRECT_URL: "https://example.test/console",
    MINIO_SERVER_URL: "https://s3.example.test",
  };
  await using server = await startServer({ drives: 1, env, args: ["--console-address", `127.0.0.1:${holder.port}`] });
  expect(server.output()).toMatch(
    new RegExp(`WARN.*has taken a free one wanted=${holder.port}.*in use.*--console-address`),
  );
  const misled = server.s3({ endpoint: consoleOf(server) }).send(new ListBucketsCommand());
  await expect(misled).rejects.toThrow(`This is the port of Bunker's console. S3 is on port ${server.port}.`);
  const headers = { accept: "text/html", "user-agent": "Mozilla/5.0" };
  const sentTo = async () => (await fetch(server.endpoint, { headers, redirect: "manual" })).headers.get("location");
  expect(await sentTo()).toBe("https://example.test/console/");
  const visitor = await new Visitor(consoleOf(server)).signIn(server);
  expect(await visitor.copy(`${consoleOf(server)}/console`).name()).toBe(server.accessKey);
  const link = await visitor.json("POST", "link", { query: { bucket: "any", key: "key" } });
  expect(link.url).toStartWith("https://s3.example.test/any/key?");

  await server.restart({ env: { MINIO_ROOT_PASSWORD: "another-password" } });
  expect(await visitor.copy(consoleOf(server)).name()).toBeUndefined();

  await server.restart({ env: { MINIO_BROWSER: "off" } });
  expect(server.output()).not.toMatch(/console/i);
  expect(await sentTo()).toBeNull();
});

test("an operator can sign in and see why, when nothing can be written", async () => {
  await using server = await startServer();
  const earlier = await new Visitor(consoleOf(server)).signIn(server);
  for (const drive of server.drives.slice(2)) {
    await rename(drive, `${drive}-gone`);
    await Bun.write(drive, "");
  }
  const margins = [{ spareForReads: 0, spareForWrites: -1 }];
  await until(async () => expect(await earlier.json("GET", "admin/set-health")).toMatchObject(margins));
  const visitor = await new Visitor(consoleOf(server)).signIn(server);
  expect(await visitor.json("GET", "admin/set-health")).toMatchObject(margins);
  await visitor.copy().send("DELETE", "session");
  expect(await visitor.name()).toBeUndefined();
});
