import { afterEach, beforeEach, describe, expect, test } from "bun:test";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { Environment } from "../../src/cli/environment.ts";
import { parseCommandLine } from "../../src/cli/flags.ts";
import { IGNORED_FLAGS, SERVER_OPTIONS } from "../../src/cli/server-options.ts";
import { readSettings } from "../../src/cli/settings.ts";
import { SetupError } from "../../src/common/errors.ts";
import { createLog } from "../../src/common/log.ts";
import { temporaryFolder } from "../support/process.ts";

const MIB = 2 ** 20;
const GIB = 2 ** 30;
const ROOT = { BUNKER_ROOT_USER: "root", BUNKER_ROOT_PASSWORD: "root-secret" };

let home: string;
beforeEach(async () => {
  home = await temporaryFolder();
});
afterEach(() => rmSync(home, { recursive: true }));

function file(name: string, content: string | Uint8Array = "") {
  const path = join(home, name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
  return path;
}

function read(variables = {}, line = "", machine = {}) {
  const warnings = [];
  const log = createLog("json", (entry) => warnings.push(JSON.parse(entry)));
  const commandLine = parseCommandLine(line.split(" ").filter(Boolean), SERVER_OPTIONS, IGNORED_FLAGS);
  const { settings } = readSettings(commandLine, { variables, home, cores: 4, memoryBytes: 4 * GIB, ...machine }, log);
  return { ...settings, warned: warnings.map(({ setting, path }) => setting ?? path) };
}

test("defaults", () => {
  expect(read()).toEqual({
    address: { host: "", port: 9000 },
    console: { address: { host: "", port: 9001 }, isChosen: false, redirects: true, sessionMs: 12 * 3600_000 },
    layout: [[[1, 2, 3, 4].map((number) => ({ path: resolve(`data/${number}`) }))]],
    region: "",
    domains: [],
    setWorkers: 2,
    bufferBytes: GIB,
    staleUploadMs: 86_400_000,
    cleanupIntervalMs: 60_000,
    scannerSpeed: "default",
    passIntervalMs: 86_400_000,
    bitrotIntervalMs: 2_592_000_000,
    metricsAuth: "jwt",
    variables: {},
    warned: [],
  });
  expect(read({}, "", { cores: 96, memoryBytes: 512 * GIB })).toMatchObject({ setWorkers: 16, bufferBytes: 2 * GIB });
  expect(read({}, "", { memoryBytes: 128 * MIB }).bufferBytes).toBe(64 * MIB);
});

test.each([
  ["ADDRESS", "[::1]:0", { address: { host: "::1", port: 0 } }],
  ["VOLUMES", " /a \n/b ", { layout: [[[{ path: "/a" }, { path: "/b" }]]] }],
  ["ERASURE_SET_DRIVE_COUNT", "2", { layout: [[expect.any(Array), expect.any(Array)]] }],
  ["SITE_REGION", "eu-west-3", { region: "eu-west-3" }],
  ["DOMAIN", "a.test, S3.a.test.,", { domains: ["s3.a.test", "a.test"] }],
  ["STORAGE_CLASS_STANDARD", "EC:0", { standardParity: 0 }],
  ["STORAGE_CLASS_RRS", "EC:2", { reducedParity: 2 }],
  ["SET_WORKERS", "32", { setWorkers: 32 }],
  ["BUFFER_MEMORY", "1.5Gi", { bufferBytes: 1.5 * GIB }],
  ["API_STALE_UPLOADS_EXPIRY", "1h30m", { staleUploadMs: 5_400_000 }],
  ["API_STALE_UPLOADS_CLEANUP_INTERVAL", "250ms", { cleanupIntervalMs: 250 }],
  ["ROOTDRIVE_THRESHOLD_SIZE", "20 GB", { rootDriveThresholdBytes: 20e9 }],
  ["SCANNER_SPEED", "Slowest", { scannerSpeed: "slowest" }],
  ["SCANNER_PASS_INTERVAL", "7d", { passIntervalMs: 604_800_000 }],
  ["SCANNER_BITROT_INTERVAL", "Off", { bitrotIntervalMs: Number.POSITIVE_INFINITY }],
  ["PROMETHEUS_AUTH_TYPE", "public", { metricsAuth: "public" }],
])("%s=%j under both prefixes", (name, value, expected) => {
  for (const prefix of ["BUNKER_", "MINIO_"]) {
    expect(read({ [prefix + name]: value })).toMatchObject({ ...expected, warned: [] });
  }
});

test.each([
  ["--address :1", { address: { port: 1 } }],
  ["-address=Host:1", { address: { host: "host", port: 1 } }],
  ["/a /b --address :1 --address :2", { address: { port: 2 } }],
  ["-S /certs", { certsDir: "/certs" }],
  ["-S=/certs", { certsDir: "/certs" }],
])("%s", (line, expected) => {
  expect(read({}, line)).toMatchObject(expected);
});

test("a flag beats the file, the file the environment, BUNKER_ beats MINIO_, and empty is unset", () => {
  const variables = { MINIO_ADDRESS: ":1", BUNKER_ADDRESS: ":2" };
  const withFile = { ...variables, MINIO_CONFIG_ENV_FILE: file("env", "MINIO_ADDRESS=:3") };
  expect(read({ ...variables, BUNKER_ADDRESS: " " }).address.port).toBe(1);
  expect(read(variables).address.port).toBe(2);
  expect(read(withFile).address.port).toBe(3);
  expect(read(withFile, "--address :4").address.port).toBe(4);
  expect(read({ MINIO_SITE_REGION: "site", MINIO_REGION: "plain" }).region).toBe("plain");
});

test("variables replace the drives of the command line, with a warning if they differ", () => {
  const variables = { MINIO_ARGS: "/args", MINIO_VOLUMES: "/volumes", MINIO_ENDPOINTS: "/endpoints" };
  expect(read(variables, "/other")).toMatchObject({ layout: [[[{ path: "/args" }]]], warned: ["MINIO_ARGS"] });
  expect(read(variables, "/args").warned).toEqual([]);
});

test("each unsupported setting gets one warning", () => {
  const variables = {
    MINIO_UPDATE: "on",
    BUNKER_REGOIN: "typo",
    MINIO_CONFIG_ENV_FILE: file("env", "MINIO_UPDATE=off\nminio_region=lower"),
    MINIO_SERVICE_HOST: "set-by-kubernetes",
    MINIO_PORT: "tcp://set-by-kubernetes:9000",
    MINIO_PORT_9000_TCP_PORT: "9000",
    BUNKER_ENDPOINT: "http://for-commands:9000",
    UNRELATED: "1",
  };
  const { warned, layout } = read(variables, "--ftp address=:8021 --no-compat /data");
  expect(warned).toEqual(["--ftp", "--no-compat", "MINIO_UPDATE", "minio_region", "BUNKER_REGOIN"]);
  expect(layout).toEqual([[[{ path: "/data" }]]]);
});

test("certificates are looked for in our folder, then in MinIO's", () => {
  const minio = dirname(file(".minio/certs/public.crt"));
  expect(read().certsDir).toBe(minio);
  const ours = dirname(file(".bunker/certs/public.crt"));
  expect(read().certsDir).toBe(ours);
  expect(read({}, `-C ${dirname(minio)}`).certsDir).toBe(minio);
  expect(read({}, `--certs-dir ${home}`)).toMatchObject({ certsDir: home, warned: [home] });
  expect(read(ROOT, "https://h{1...4}/d").layout[0][0][0].node).toBe("https://h1:9000");
  expect(() => read(ROOT, "http://h{1...4}/d")).toThrow(`The certificate in ${ours} turns TLS on`);
});

describe("credentials", () => {
  const legacy = { MINIO_ACCESS_KEY: "legacy", MINIO_SECRET_KEY: "legacy-secret" };

  test("the legacy pair counts unless both root variables are set", () => {
    expect(read({ ...legacy, ...ROOT }).credentials).toEqual({ accessKey: "root", secretKey: "root-secret" });
    expect(read({ ...legacy, MINIO_ROOT_USER: "root" }).credentials.accessKey).toBe("legacy");
  });

  test("a file overrides the variable, however it was saved", () => {
    const variables = {
      ...ROOT,
      BUNKER_ACCESS_KEY_FILE: file("user", "\uFEFF filed \r\n"),
      BUNKER_ROOT_PASSWORD_FILE: file("password", Buffer.from("\uFEFFpässword\r\n", "utf16le")),
    };
    expect(read(variables).credentials).toEqual({ accessKey: "filed", secretKey: "pässword" });
  });

  test("a missing file is ignored, silently only if MinIO's image presets it", () => {
    const variables = { ...ROOT, BUNKER_ROOT_USER_FILE: "access_key", BUNKER_ROOT_PASSWORD_FILE: join(home, "gone") };
    expect(read(variables)).toMatchObject({
      credentials: { accessKey: "root", secretKey: "root-secret" },
      warned: ["BUNKER_ROOT_PASSWORD_FILE"],
    });
  });

  test("Docker's secrets folder is tried first", () => {
    const path = file("secrets/package.json", "from-docker");
    const variables = { MINIO_ROOT_USER_FILE: "package.json" };
    const environment = new Environment(parseCommandLine([], {}), variables, createLog("text"), dirname(path));
    expect(environment.read(SERVER_OPTIONS.rootUser)).toBe("from-docker");
  });

  test("a bad secret is not repeated", () => {
    expect(() => read({ ...ROOT, BUNKER_ROOT_PASSWORD: "hunter2" })).toThrow(
      /^BUNKER_ROOT_PASSWORD must be at least 8 characters on one line\.$/,
    );
  });
});

describe("the file of variables", () => {
  const readFile = (content) => read({ BUNKER_ROOT_USER: "root", BUNKER_CONFIG_ENV_FILE: file("env", content) });

  test.each([
    ['MINIO_ROOT_PASSWORD=pa#s$w=o\\n"rd', 'pa#s$w=o\\n"rd'],
    ["# comment\r\n\r\n  export MINIO_ROOT_PASSWORD = spaced out  \r\n", "spaced out"],
    ['MINIO_ROOT_PASSWORD="pa$$word #1"  # why', "pa$$word #1"],
    ["MINIO_ROOT_PASSWORD='it's quoted'", "it's quoted"],
    ["MINIO_ROOT_PASSWORD=first-one\nMINIO_ROOT_PASSWORD=second-one", "second-one"],
  ])("%j", (content, secretKey) => {
    expect(readFile(content).credentials.secretKey).toBe(secretKey);
  });

  test("may name a secret file", () => {
    expect(readFile(`MINIO_ROOT_PASSWORD_FILE=${file("secret", "from-a-file")}`).credentials.secretKey).toBe(
      "from-a-file",
    );
  });

  test.each([
    ["\nhunter2", /line 2: expected NAME=value\.$/],
    ['A="open', "not closed"],
    ["A=“curly”", "curly quotes"],
    ["A=value # or comment", "in quotes"],
    [Buffer.from("A=1\nB=ä", "latin1"), "not UTF-8 or UTF-16 text at line 2"],
  ])("refuses %p", (content, message) => {
    expect(() => readFile(content)).toThrow(message);
  });
});

test.each([
  [{}, "--adress :9000", "--adress is not a flag"],
  [{}, "--address", "--address needs a value"],
  [{}, "--certs-dir --quiet", "--certs-dir needs a value"],
  [
    {},
    "--address 9000",
    '--address must be HOST:PORT such as :9000, 127.0.0.1:9000 or [::1]:9000, with a port up to 65535, not "9000"',
  ],
  [{}, "--address :65536", "HOST:PORT"],
  [{}, "--address http://h:9000", "HOST:PORT"],
  [{}, "--config minio.yaml", "does not read the file that --config names"],
  [{}, "http://h{1...4}/d", "A cluster needs BUNKER_ROOT_USER"],
  [ROOT, "https://h{1...4}/d", "there is no certificate"],
  [ROOT, "--address :0 http://h{1...4}/d", "fixed port"],
  [{ MINIO_ROOT_USER: "root" }, "", "MINIO_ROOT_USER is set but MINIO_ROOT_PASSWORD is not"],
  [{ ...ROOT, BUNKER_ROOT_USER: "me" }, "", "at least 3 characters"],
  [{ BUNKER_ROOT_USER_FILE: import.meta.dir }, "", "cannot be read"],
  [{ MINIO_STORAGE_CLASS_STANDARD: "4" }, "", "such as EC:2"],
  [{ MINIO_STORAGE_CLASS_STANDARD: "EC:4" }, "/a{1...16} /b{1...6}", "pool 2, with sets of 6, allows at most EC:3"],
  [{ MINIO_STORAGE_CLASS_STANDARD: "EC:1" }, "/a", "allows at most EC:0"],
  [{ MINIO_STORAGE_CLASS_STANDARD: "EC:1", MINIO_STORAGE_CLASS_RRS: "EC:2" }, "", "the parity of STANDARD"],
  [{ MINIO_ERASURE_SET_DRIVE_COUNT: "17" }, "", "from 1 to 16"],
  [{ MINIO_DOMAIN: "https://s3.test" }, "", "without scheme or port"],
  [{ MINIO_REGION: "us/east" }, "", "such as us-east-1"],
  [{ BUNKER_SET_WORKERS: "1e1" }, "", "whole number"],
  [{ BUNKER_BUFFER_MEMORY: "512" }, "", "from 64MiB to 2GiB"],
  [{ BUNKER_BUFFER_MEMORY: "1,5GB" }, "", "a size such as"],
  [{ MINIO_API_STALE_UPLOADS_EXPIRY: "24" }, "", "a duration such as"],
  [{ MINIO_API_STALE_UPLOADS_CLEANUP_INTERVAL: "30d" }, "", "from 10ms to 24d"],
  [{ MINIO_SCANNER_SPEED: "warp" }, "", "one of fastest, fast"],
])("refuses %j %s", (variables, line, message) => {
  expect(() => read(variables, line)).toThrow(SetupError);
  expect(() => read(variables, line)).toThrow(message);
});
