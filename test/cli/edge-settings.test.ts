import { expect, test } from "bun:test";
import { EDGE_OPTIONS, readEdgeSettings } from "../../src/cli/edge-settings.ts";
import { parseCommandLine } from "../../src/cli/flags.ts";
import { ignore } from "../../src/common/errors.ts";
import { createLog } from "../../src/common/log.ts";

const REQUIRED = { MINIO_ROOT_USER: "user", MINIO_ROOT_PASSWORD: "password", MINIO_CACHE_DRIVES: "/cache" };

function read(variables = {}, args = ["https://s3.example.com/"]) {
  const machine = { variables: { ...REQUIRED, ...variables }, home: "/nowhere", cores: 1, memoryBytes: 2 ** 30 };
  return readEdgeSettings(parseCommandLine(args, EDGE_OPTIONS), machine, createLog("text", ignore));
}

test("the defaults", () => {
  expect(read()).toMatchObject({
    quota: { percent: 80 },
    expiryMs: 90 * 86_400_000,
    defaultLifetimeMs: 0,
    upstream: { origin: "https://s3.example.com", region: "us-east-1", credentials: { accessKey: "user" } },
  });
});

test.each([
  [{ BUNKER_CACHE_DRIVES: "/a{1...2}; /b/, /b" }, { drives: ["/a1", "/a2", "/b"] }],
  [{ MINIO_CACHE_EXCLUDE: "logs, *.tmp;a/b c" }, { exclude: ["logs/*", "*.tmp", "a/b c"] }],
  [{ MINIO_CACHE_QUOTA: "70" }, { quota: { percent: 70 } }],
  [{ MINIO_CACHE_QUOTA: "12.5 %" }, { quota: { percent: 12.5 } }],
  [{ MINIO_CACHE_QUOTA: "2GiB" }, { quota: { bytes: 2 ** 31 } }],
  [{ MINIO_CACHE_EXPIRY: "0.5" }, { expiryMs: 43_200_000 }],
  [{ MINIO_CACHE_EXPIRY: "0" }, { expiryMs: Number.POSITIVE_INFINITY }],
])("%j", (variables, settings) => {
  expect(read(variables)).toMatchObject(settings);
});

test.each([
  [{ MINIO_CACHE_DRIVES: "" }, "needs BUNKER_CACHE_DRIVES"],
  [{ MINIO_CACHE_DRIVES: "/a{1...65}" }, "MINIO_CACHE_DRIVES must be 1 to 64 local folders"],
  [{ MINIO_CACHE_QUOTA: "101" }, "MINIO_CACHE_QUOTA must be a percentage"],
  [{ MINIO_CACHE_QUOTA: "10KB" }, "MINIO_CACHE_QUOTA must be a percentage"],
  [{ MINIO_CACHE_EXPIRY: "12h" }, "MINIO_CACHE_EXPIRY must be a number of days"],
  [{ MINIO_CACHE_EXCLUDE: "/logs/*" }, "without a leading slash"],
  [{ MINIO_ROOT_USER: "", MINIO_ROOT_PASSWORD: "" }, "needs BUNKER_ROOT_USER"],
  [{ MINIO_UPSTREAM_ACCESS_KEY: "half" }, "Set both"],
])("%j is refused", (variables, message) => {
  expect(() => read(variables)).toThrow(message);
});

test.each([
  [[], "takes one argument"],
  [["host:9000"], "must be a URL"],
  [["https://host/bucket"], "without a bucket or path"],
  [["https://key:secret@host"], "not in its URL"],
])("the arguments %j are refused", (args, message) => {
  expect(() => read({}, args)).toThrow(message);
});
