import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { MAX_FORM_BYTES, readForm } from "../../src/http/form.ts";

const TYPE = "multipart/form-data; boundary=--edge";
const part = (name, value, more = "") =>
  `----edge\r\nContent-Disposition: form-data; name="${name}"${more}\r\n\r\n${value}\r\n`;
const END = "----edge--\r\n";

/** Each chunk is wiped once the next is asked for, as a request's may be. */
async function* lend(text, sizes) {
  const bytes = Buffer.from(text);
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    const chunk = Buffer.from(bytes.subarray(at, at + sizes[turn % sizes.length]));
    at += chunk.length;
    yield chunk;
    chunk.fill(0);
  }
}

async function read(text, sizes = [4096], type = TYPE) {
  try {
    using form = await readForm(type, lend(text, sizes));
    const file = Buffer.concat(await Array.fromAsync(form.file)).toString();
    return { fields: form.fields, filename: form.filename, file };
  } catch (error) {
    return error.code;
  }
}

const pieces = fc.constantFrom("\r", "\n", "\r\n", "-", "\r\n--", "\r\n----edg", "ü", "x");
const tricky = fc.array(pieces, { maxLength: 30 }).map((chosen) => chosen.join(""));
const cuts = fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1 });
const RUNS = { seed: 1, numRuns: 200 };

test("a form reads the same however it is cut into chunks", () =>
  fc.assert(
    fc.asyncProperty(tricky, tricky, cuts, async (value, file, sizes) => {
      const text = part("a", value) + part("File", file, '; filename="dir/ü.txt"') + part("late", "x") + END;
      expect(await read(text, sizes)).toEqual({ fields: [["a", value]], filename: "ü.txt", file });
    }),
    RUNS,
  ));

test("a form that is cut short never passes for a whole one", async () => {
  const text = part("a", "b") + part("file", "content") + END;
  for (let length = 0; length < text.length - 2; length++) {
    for (const size of [7, 4096]) expect(await read(text.slice(0, length), [size])).toBe("MalformedPOSTRequest");
  }
});

test("a damaged form ends in a result or a clear error", () =>
  fc.assert(
    fc.asyncProperty(
      fc.nat(220),
      fc.nat(60),
      fc.oneof(tricky, fc.constant(END)),
      cuts,
      async (at, lost, added, sizes) => {
        const text = part("a", "b") + part("file", "content") + part("late", "x") + END;
        const result = await read(text.slice(0, at) + added + text.slice(at + lost), sizes);
        expect(result?.file === undefined ? result : "read").toMatch(/^(read|MalformedPOST|IncorrectNumberOfFiles)/);
      },
    ),
    RUNS,
  ));

test("there is exactly one file, and the rest is bounded", async () => {
  const [file, long] = [part("file", "x"), "x".repeat(MAX_FORM_BYTES + 1)];
  expect(await read(part("a", "b") + END)).toBe("IncorrectNumberOfFilesInPostRequest");
  expect(await read(file + file + END)).toBe("IncorrectNumberOfFilesInPostRequest");
  expect(await read(file + END, [9], "multipart/form-data")).toBe("MalformedPOSTRequest");
  for (const text of [
    part("a", long) + file,
    `${long}\r\n${file}`,
    part("a", "").repeat(2000) + file,
    file + part("a", long),
  ]) {
    for (const size of [4096, 1e6]) expect(await read(text + END, [size])).toBe("MaxPostPreDataLengthExceededError");
  }
});

test("the body is read no faster than the file is taken, and let go with the form", async () => {
  let sentBytes = 0;
  const released = Promise.withResolvers();
  async function* endless() {
    try {
      yield Buffer.from(part("file", ""));
      for (; sentBytes < 1e8; sentBytes += 65_536) yield Buffer.alloc(65_536);
    } finally {
      released.resolve();
    }
  }
  const form = await readForm(TYPE, endless());
  await Bun.sleep(30);
  form[Symbol.dispose]();
  await released.promise;
  expect(sentBytes).toBeLessThan(1e6);
});
