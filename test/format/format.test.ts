import { describe, expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { mapLimited } from "../../src/common/lists.ts";
import type { Person } from "../e2e/iam/people.ts";
import { destroy, formatOf, wipe } from "../support/drives.ts";
import { temporaryFolder } from "../support/process.ts";
import { startServer } from "../support/server.ts";
import { ARCHIVES, ask, type Manifest, personAt } from "./fixture.ts";

const names = readdirSync(ARCHIVES).flatMap((file) => /^(.+)\.tar\.zst$/.exec(file)?.[1] ?? []);

test("the first release's archive is among them", () => expect(names).toContain("3da221f"));

describe.each(names)("the drives that %s wrote", (name) => {
  const [head, ...checks] = Bun.JSONL.parse(readFileSync(join(ARCHIVES, `${name}.jsonl`)));
  const { drives, env, upload } = head as Manifest;

  async function unpack() {
    const path = await temporaryFolder();
    const input = Bun.zstdDecompressSync(readFileSync(join(ARCHIVES, `${name}.tar.zst`)));
    execFileSync("tar", ["-x", "--no-same-owner"], { cwd: path, input });
    return { path, [Symbol.asyncDispose]: () => wipe(path) };
  }

  /** An answer may have gained fields since. */
  async function expectSameAnswers(root: Person) {
    await mapLimited(checks as Manifest["checks"], 8, async ({ answer, ...question }) => {
      expect(await ask(root, question), JSON.stringify(question)).toMatchObject(answer);
    });
  }

  test("give the same answers, need no repair, and let the open upload finish", async () => {
    await using folder = await unpack();
    await using server = await startServer({ root: folder.path, drives, env });
    const root = personAt(server, server);
    await expectSameAnswers(root);

    const { Bucket, Key } = upload.completion;
    await root.s3.completeMultipartUpload(upload.completion);
    expect(await ask(root, { s3: "getObject", input: { Bucket, Key } })).toMatchObject({ Body: upload.digest });
    expect(server.output()).not.toMatch(/ WARN | ERROR |Faulty/);
  });

  test("give the same answers without two drives of each set", async () => {
    await using folder = await unpack();
    const paths = drives.map((drive) => join(folder.path, drive));
    const lost = formatOf(paths[0]).sets.flatMap((ids) => ids.slice(0, 2));
    await destroy(...paths.filter((path) => lost.includes(formatOf(path).this)));
    await using server = await startServer({ root: folder.path, drives, env });
    await expectSameAnswers(personAt(server, server));
    expect(server.output()).toContain("Faulty");
  });
});
