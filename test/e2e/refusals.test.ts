import { afterAll, beforeAll, expect } from "bun:test";
import { cpSync, mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Contents, clientOf, LARGE } from "../support/contents.ts";
import { formatOf, snapshot, systemFile, wipe } from "../support/drives.ts";
import { refusedStart } from "../support/probes.ts";
import { runBunker, temporaryFolder } from "../support/process.ts";
import { scenarios } from "../support/scenario.ts";
import { startServer } from "../support/server.ts";

const scenario = scenarios(5);

/** Two stopped deployments, in ours/ and theirs/. Each test works on a copy. */
let template: string;
beforeAll(async () => {
  template = await temporaryFolder();
  for (const name of ["ours", "theirs"]) {
    await using server = await startServer({ root: join(template, name) });
    await (await Contents.create(clientOf(server))).put("key", LARGE);
    await server.stop();
  }
});
afterAll(() => wipe(template));

const OURS = "ours/drive{1...4}";
const FIRST_THREE = "ours/drive1 ours/drive2 ours/drive3";

async function expectRefusal(cwd: string, args: string, cause: RegExp, env = {}) {
  const before = snapshot(cwd);
  const { exitCode, output } = await runBunker(["server", "--address", "127.0.0.1:0", ...args.split(" ")], {
    cwd,
    env,
  });
  expect(output).toMatch(cause);
  expect(output).not.toMatch(/\n\s+at /);
  expect(exitCode).toBe(1);
  expect(snapshot(cwd)).toEqual(before);
}

const refusals = {
  "a drive named twice": { args: `${FIRST_THREE} ours/drive1`, cause: /drive1.* twice/ },
  "two names for a drive": {
    prepare: (at) => symlinkSync(at("ours/drive1"), at("link")),
    args: `${FIRST_THREE} link`,
    cause: /drive1 and \S+link are the same folder/,
  },
  "a copy of a drive": {
    prepare: (at) => cpSync(at("ours/drive1"), at("copy"), { recursive: true }),
    args: `${FIRST_THREE} copy`,
    cause: /copy: it is a duplicate of \S+drive1/,
  },
  "a range with two dots": { args: "new{1..4}", cause: /two dots. Write three/ },
  "a count that makes no sets": { args: "new{1...17}", cause: /17 drives/ },
  "more drives in a pool": { args: "ours/drive{1...6}", cause: /layout has changed.*1 set of 4.*1 set of 6/ },
  "fewer drives in a pool": { args: FIRST_THREE, cause: /layout has changed.*1 set of 4.*1 set of 3/ },
  "another size of set": {
    args: OURS,
    env: { BUNKER_ERASURE_SET_DRIVE_COUNT: "2" },
    cause: /layout has changed.*2 sets of 2/,
  },
  "a new pool in front": { args: `new{1...4} ${OURS}`, cause: /belongs to pool 1, not 2/ },
  "a parity that a new pool cannot have": {
    args: `${OURS} new{1...2}`,
    env: { BUNKER_STORAGE_CLASS_STANDARD: "EC:2" },
    cause: /at most EC:1/,
  },
  "another deployment's drive, beside an empty one": {
    args: "theirs/drive1 ours/drive2 ours/drive3 new",
    cause: /^bunker: Cannot use \S+theirs\/drive1: it belongs to another deployment.*\n$/,
  },
  "another deployment as a pool": {
    args: `${OURS} theirs/drive{1...4}`,
    cause: /theirs\/drive1: .*another deployment/,
  },
  "a MinIO drive": {
    prepare: (at) => mkdirSync(at("new3/.minio.sys"), { recursive: true }),
    args: "new{1...4}",
    cause: /new3: it is a MinIO drive/,
  },
  "a newer format": {
    prepare: (at) => writeFileSync(systemFile(at("ours/drive2"), "format.json"), '{"version":2}'),
    args: OURS,
    cause: /drive2: it has format version 2, from a newer Bunker/,
  },
  "data without any format.json": {
    prepare: (at) => [1, 2, 3, 4].map((number) => rmSync(systemFile(at(`ours/drive${number}`), "format.json"))),
    args: OURS,
    cause: /drive1: it holds Bunker's data/,
  },
  "too few drives": { args: "ours/drive1 new2 new3 new4", cause: /Too few drives.*new2: it is empty or missing/s },
  "a new pool beside too few drives": {
    prepare: (at) => [1, 2, 3].map((number) => rmSync(at(`ours/drive${number}`), { recursive: true })),
    args: `${OURS} new{1...4}`,
    cause: /Too few drives/,
  },
};

for (const [name, refusal] of Object.entries(refusals)) {
  scenario(`${name} is refused, and nothing is touched`, async () => {
    const cwd = await temporaryFolder();
    await using _folder = { [Symbol.asyncDispose]: () => wipe(cwd) };
    cpSync(template, cwd, { recursive: true });
    refusal.prepare?.((path) => join(cwd, path));
    await expectRefusal(cwd, refusal.args, refusal.cause, refusal.env);
  });
}

scenario("a drive in use and a taken port are refused, and the first server carries on", async () => {
  await using server = await startServer();
  const contents = await Contents.create(clientOf(server));
  const cwd = join(server.root, "second");
  mkdirSync(cwd);
  const formats = server.drives.map(formatOf);
  await expectRefusal(cwd, `${server.drives.slice(0, 3).join(" ")} new`, /drive1: it is in use by another Bunker/);
  await expectRefusal(cwd, `--address 127.0.0.1:${server.port} new{1...4}`, /port \d+ is already in use/);
  expect(server.drives.map(formatOf)).toEqual(formats);
  await contents.put("key", LARGE);
  await contents.verify();
  expect(server.output()).not.toContain("WARN");
});

scenario("a start without more drives than there is parity does not replace them", async () => {
  await using server = await startServer({ drives: 6, env: { BUNKER_STORAGE_CLASS_STANDARD: "EC:1" } });
  const contents = await Contents.create(clientOf(server));
  await contents.putAssortment();
  await server.stop();
  const away = server.drives.slice(0, 2);
  for (const drive of away) renameSync(drive, `${drive}.away`);
  expect(await refusedStart(server)).toMatch(/Too few drives.*drive1: it is empty.*drive2: it is empty.*recover/s);

  await wipe(...away);
  for (const drive of away) renameSync(`${drive}.away`, drive);
  await server.start();
  expect(server.output()).not.toContain("Faulty");
  await contents.verify();
});

scenario("a foreign drive that turns up while serving stays offline and untouched", async () => {
  await using server = await startServer();
  const [drive] = server.drives;
  const foreign = join(server.root, "foreign");
  cpSync(join(template, "theirs/drive1"), foreign, { recursive: true });
  const before = snapshot(foreign);
  renameSync(drive, `${drive}.away`);
  renameSync(foreign, drive);
  await server.process.waitFor(/A drive is offline.*another deployment/);
  const contents = await Contents.create(clientOf(server));
  await contents.put("key", LARGE);
  await contents.verify();
  expect(snapshot(drive)).toEqual(before);
});
