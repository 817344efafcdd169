import { afterAll, beforeAll, expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { unzipSync } from "fflate";
import { Bucket, clientOf, LARGE, outcomeOf } from "../../support/contents.ts";
import { shardFiles, untilSettled } from "../../support/drives.ts";
import { CLI, runBunker } from "../../support/process.ts";
import { type Operated, operate } from "./support.ts";

let t: Operated;
let env: Record<string, string>;
beforeAll(async () => {
  t = await operate({ env: { MINIO_SCANNER_SPEED: "slowest" } });
  const { endpoint, accessKey, secretKey } = t.server;
  env = { BUNKER_ENDPOINT: endpoint, BUNKER_ROOT_USER: accessKey, BUNKER_ROOT_PASSWORD: secretKey };
  await t.s3.putObject({ Bucket, Key: "../large", Body: randomBytes(LARGE) });
});
afterAll(() => t.server.dispose());

const bunker = (line: string) => runBunker(["admin", ...line.split(" ")], { env, cwd: t.server.root });
async function text(line: string) {
  const { exitCode, stdout, stderr } = await bunker(line);
  expect({ exitCode, stderr }).toEqual({ exitCode: 0, stderr: "" });
  return stdout;
}
const json = async (line: string) => JSON.parse(await text(`--json ${line}`));
const reads = (keys) => outcomeOf(clientOf({ ...keys, endpoint: t.server.endpoint }).listObjectsV2({ Bucket }));

test("users, policies and keys", async () => {
  const policy = {
    Version: "2012-10-17",
    Statement: [{ Effect: "Allow", Action: ["s3:*"], Resource: ["arn:aws:s3:::*"] }],
  };
  const saved = `\ufeff${JSON.stringify(policy, null, 2).replaceAll("\n", "\r\n")}`;
  writeFileSync(join(t.server.root, "all.json"), saved, "utf16le");
  writeFileSync(join(t.server.root, "wrong.json"), saved.replace("Allow", "Permit"));

  const user = await json("user add alice");
  expect((await bunker("user add alice")).stderr).toContain("That user exists");
  expect(await reads(user)).toBe("403 AccessDenied");
  expect((await bunker("policy create all wrong.json")).stderr).toMatch(/wrong\.json: .*line 5/);
  await text("policy create all all.json");
  expect(await json("policy show all")).toEqual(policy);
  await text("policy attach all --user alice");
  expect(await text("user ls")).toMatch(/^alice +enabled +all +-$/m);

  writeFileSync(join(t.server.root, "empty.json"), "{}");
  const mistakes = ["key create alice --policy empty.json", "key create alice --policy=", "quota alias"];
  expect((await Promise.all(mistakes.map(bunker))).map(({ stderr }) => stderr)).toEqual(
    ["empty.json has no statement", "--policy needs a value", 'bucket "alias" does not exist'].map((words) =>
      expect.stringContaining(words),
    ),
  );

  const key = await json("key create alice --name backup --expiry 1d --policy all.json");
  expect([await reads(user), await reads(key)]).toEqual(["ok", "ok"]);
  await text(`key disable ${key.accessKey}`);
  expect(await text("key ls")).toMatch(new RegExp(`^${key.accessKey} +alice +off +\\S+Z +backup$`, "m"));
  expect(await reads(key)).toStartWith("403");

  const command = [process.execPath, CLI, "admin", "user", "add", "alice", "--secret-stdin"];
  expect(await Bun.spawn(command, { env, stdin: Buffer.from("another secret\r\n") }).exited).toBe(0);
  expect(await reads({ ...user, secretKey: "another secret" })).toBe("ok");
  await text("user rm alice");
  expect(await json("user ls")).toEqual({});
});

test("a heal's exit code says whether all is whole", async () => {
  await untilSettled(t.server.drives);
  rmSync(shardFiles(t.server.drives[0])[0]);
  expect(await bunker(`heal --dry-run ${Bucket}/../`)).toMatchObject({
    exitCode: 1,
    stdout: expect.stringContaining(`damaged   ${Bucket}/../large`),
  });
  expect(await json("heal")).toMatchObject({
    summary: "finished",
    objects: 1,
    repaired: 1,
    items: [{ object: "../large" }],
  });
});

test("info, settings, quotas and inspect", async () => {
  expect(await text("info")).toContain("4 drives online, 0 offline, parity EC:2.");
  expect(await json("config set api stale_uploads_cleanup_interval=2m")).toMatchObject({ needsRestart: true });
  expect(await text("config get api")).toContain("stale_uploads_cleanup_interval=2m");
  expect(await text(`quota ${Bucket} 2GiB`)).toBe("bucket has a quota of 2.0 GiB.\n");
  await text(`inspect ${Bucket}/../large out.zip`);
  expect(Object.keys(unzipSync(readFileSync(join(t.server.root, "out.zip"))))).toHaveLength(9);
});

test.each([
  ["user", "There are: user add, user ls"],
  ["user rm", "Usage: bunker admin user rm [FLAGS] NAME"],
  ["info --deep", "--deep is not a flag"],
  ["policy attach all", "either --user or --group"],
  ["quota bucket lots", "SIZE must be a size"],
  ["locks", "NotImplemented"],
])("bunker admin %s says what is wrong", async (line, message) => {
  expect(await bunker(line)).toMatchObject({ exitCode: 1, stderr: expect.stringContaining(message) });
});
