import { expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { allow } from "../../e2e/iam/people.ts";
import { until } from "../../support/until.ts";
import { type Tab, useConsole } from "./browser.ts";

const shared = useConsole({ env: { MINIO_KMS_SECRET_KEY: `key:${Buffer.alloc(32).toString("base64")}` } });

async function bucketWith(Bucket: string, objects: Record<string, string> = {}) {
  const { s3 } = shared.root;
  await s3.createBucket({ Bucket });
  const put = (Key: string, Body: string, more = {}) => s3.putObject({ Bucket, Key, Body, ...more });
  await Promise.all(Object.entries(objects).map(([key, body]) => put(key, body)));
  return {
    put,
    read: async (Key: string) => (await s3.getObject({ Bucket, Key })).Body.transformToString(),
    keys: async () =>
      (await s3.listObjectsV2({ Bucket, EncodingType: "url" })).Contents?.map(({ Key }) => decodeURIComponent(Key)) ??
      [],
  };
}

async function drop({ page }: Tab, ...files: string[]) {
  const devTools = await page.context().newCDPSession(page);
  const data = { items: [], files, dragOperationsMask: 1 };
  for (const type of ["dragEnter", "dragOver", "drop"])
    await devTools.send("Input.dispatchDragEvent", { type, x: 600, y: 400, data });
}

function scrollTo(tab: Tab, lastName: string) {
  return until(async () => {
    await tab.page.locator(".entries").evaluate((list) => list.scrollTo(0, list.scrollHeight));
    expect(await tab.rows.last().textContent()).toBe(lastName);
  });
}

async function choose(tab: Tab, name: string, buffer: Buffer) {
  const [chooser] = await Promise.all([tab.page.waitForEvent("filechooser"), tab.click("Upload")]);
  await chooser.setFiles({ name, mimeType: "text/plain", buffer });
}

/** A WAV file of 10 ms: 80 samples of 8 bits at 8 kHz. */
function silence() {
  const header = "52494646 74000000 57415645 666d7420 10000000 01000100 401f0000 401f0000 01000800 64617461 50000000";
  return Buffer.concat([Buffer.from(header.replaceAll(" ", ""), "hex"), Buffer.alloc(80, 128)]);
}

/** A WebM file of a few frames. */
async function recordFilm({ page }: Tab) {
  const bytes = await page.evaluate(async () => {
    const canvas = document.createElement("canvas");
    const paint = canvas.getContext("2d");
    const recorder = new MediaRecorder(canvas.captureStream(), { mimeType: "video/webm;codecs=vp8" });
    const chunks = [];
    recorder.ondataavailable = ({ data }) => chunks.push(data);
    recorder.start(10);
    while (chunks.length < 3) await new Promise(requestAnimationFrame).then(() => paint.fillRect(0, 0, 9, 9));
    await new Promise((onstop) => Object.assign(recorder, { onstop }).stop());
    return [...new Uint8Array(await new Blob(chunks).arrayBuffer())];
  });
  return Buffer.from(bytes);
}

test("a dropped folder is uploaded, large files in parts, and nothing is replaced unasked", async () => {
  const { s3 } = shared.root;
  const folder = join(shared.server.root, "trip");
  const large = randomBytes(17 * 2 ** 20);
  await Bun.write(join(folder, "day 1/notes.txt"), "sunny");
  await Bun.write(join(folder, "film.bin"), large);
  await mkdir(join(folder, "later"));
  await using tab = await shared.open();
  await tab.sees("No buckets yet");
  await tab.click("New bucket");
  await tab.submit("Create", { Name: "uploads" });
  await tab.sees("Drop files or folders here");

  // The second part is lost once, after the first has shown as progress.
  const secondPart = Promise.withResolvers();
  await tab.page.route(/partNumber=2/, (route) => secondPart.promise.then(() => route.abort()), { times: 1 });
  await drop(tab, folder);
  await tab.sees("16 MiB of 17 MiB");
  secondPart.resolve();
  await tab.sees("Uploaded 3 of 3 files");
  await tab.link("trip/").click();
  await tab.lists("day 1/", "film.bin", "later/");
  const film = await s3.getObject({ Bucket: "uploads", Key: "trip/film.bin" });
  expect([film.ETag.slice(-3), large.equals(await film.Body.transformToByteArray())]).toEqual(['-2"', true]);

  await tab.link("day 1/").click();
  await tab.lists("notes.txt");
  await choose(tab, "notes.txt", Buffer.from("rainy"));
  await tab.sees("An object of this name exists");
  const notes = () => s3.getObject({ Bucket: "uploads", Key: "trip/day 1/notes.txt" });
  expect(await (await notes()).Body.transformToString()).toBe("sunny");
  await tab.click("Replace 1 object");
  await tab.sees("uploads/trip/day 1/notes.txt", tab.dialog);
  await tab.submit("Replace");
  await tab.sees("Uploaded 1 of 1 file");
  const replaced = await notes();
  expect([replaced.ContentType, await replaced.Body.transformToString()]).toEqual(["text/plain", "rainy"]);

  await tab.page.route(/partNumber=2/, () => {});
  await drop(tab, join(folder, "film.bin"));
  await tab.sees("16 MiB of 17 MiB");
  await tab.click("Cancel all");
  await tab.sees("Cancelled");
  expect((await s3.listMultipartUploads({ Bucket: "uploads" })).Uploads).toBeUndefined();
});

test("only the objects that were named are replaced, each by the file that was chosen last", async () => {
  const { read } = await bucketWith("clashes", { named: "old", late: "old" });
  await using tab = await shared.open();
  await tab.go("objects", { bucket: "clashes" });
  const late = Promise.withResolvers();
  await tab.page.route(/key=late/, (route) => late.promise.then(() => route.continue()));
  for (const text of ["draft", "final"]) {
    const refused = tab.page.waitForResponse(/key=named/);
    await choose(tab, "named", Buffer.from(text));
    await refused;
    await tab.sees("An object of this name exists");
  }
  await choose(tab, "late", Buffer.from("new"));
  await tab.button("Cancel late").waitFor();
  await tab.click("Replace 1 object");
  late.resolve();
  await tab.button("Replace 2 objects").waitFor();
  await tab.submit("Replace");
  await tab.sees("Uploaded 1 of 2 files");
  expect([await read("named"), await read("late")]).toEqual(["final", "old"]);
});

test("a picked folder keeps its paths, and its sound and film play", async () => {
  const { keys } = await bucketWith("media");
  const folder = join(shared.server.root, "album");
  await using tab = await shared.open();
  await Bun.write(join(folder, "side a/hum.wav"), silence());
  await Bun.write(join(folder, "clip.webm"), await recordFilm(tab));
  await Bun.write(join(folder, "fake.mp4"), "only words");
  await tab.go("objects", { bucket: "media", prefix: "in/" });
  const [chooser] = await Promise.all([tab.page.waitForEvent("filechooser"), tab.click("Upload a folder")]);
  await chooser.setFiles(folder);
  await tab.sees("Uploaded 3 of 3 files");
  expect(await keys()).toEqual(["in/album/clip.webm", "in/album/fake.mp4", "in/album/side a/hum.wav"]);

  for (const [tag, name] of Object.entries({ audio: "side a/hum.wav", video: "clip.webm" })) {
    await tab.go("objects", { bucket: "media", key: `in/album/${name}` });
    const player = tab.page.locator(tag);
    await player.evaluate((media) => media.play());
    await until(async () => expect(await player.evaluate((media) => media.ended)).toBe(true));
  }
  expect(await tab.page.locator("video").evaluate((film) => film.videoWidth)).toBe(300);
  await tab.go("objects", { bucket: "media", key: "in/album/fake.mp4" });
  await tab.sees("only words");
});

test("a long listing draws only what is in view, grows as it is scrolled, and is searched by prefix", async () => {
  const names = Array.from({ length: 1020 }, (_, at) => `key-${String(at).padStart(4, "0")}`);
  const { put, keys } = await bucketWith("many", { kept: "kept" });
  for (let at = 0; at < names.length; at += 50)
    await Promise.all(names.slice(at, at + 50).map((name) => put(`all/${name}`, name)));
  await using tab = await shared.open();
  await tab.go("objects", { bucket: "many", prefix: "all/" });
  await tab.sees("1,000 items so far");
  await tab.link("key-0000").focus();
  for (let count = 0; count < 3; count++) await tab.page.keyboard.press("ArrowDown");
  await tab.page.keyboard.press("Enter");
  await tab.sees("all/key-0003");
  await tab.page.keyboard.press("Escape");
  await until(async () => expect(await tab.page.locator(":focus").textContent()).toBe("key-0003"));

  await scrollTo(tab, "key-1019");
  expect(await tab.rows.count()).toBeLessThan(60);
  await tab.fill({ "Search by prefix": "key-101" });
  await tab.lists(...names.slice(1010, 1020));
  await tab.fill({ "Search by prefix": "Key" });
  await tab.sees("No name here begins with that");

  await tab.link("many").click();
  await tab.fill({ "Select all/": true });
  await tab.click("Delete 1 item");
  await tab.click("Delete", tab.dialog);
  expect(await keys()).toHaveLength(1000);
  await tab.submit("Delete", { 'Type "delete" to confirm': "delete" });
  await tab.sees("Deleted 1,020 objects");
  expect(await keys()).toEqual(["kept"]);
});

test("a listing without end is held in stretches", async () => {
  const PAGE = 25_000;
  await using tab = await shared.open();
  await tab.page.route(/list-type=2/, (route) => {
    const from = Number(new URL(route.request().url()).searchParams.get("continuation-token"));
    const prefixes = Array.from(
      { length: PAGE },
      (_, at) => `<CommonPrefixes><Prefix>${1e6 + from + at}/</Prefix></CommonPrefixes>`,
    );
    return route.fulfill({
      body: `<Result><NextContinuationToken>${from + PAGE}</NextContinuationToken>${prefixes.join("")}</Result>`,
    });
  });
  await tab.go("objects", { bucket: "endless" });
  await scrollTo(tab, "1099999/");
  await tab.click("Go on from the last");
  await tab.link("1100000/").waitFor();
  await tab.sees("25,000 items so far");
});

test("hostile names stay text, and can be opened, downloaded and deleted", async () => {
  const shown = {
    " spaced ": " spaced ",
    "%2e%2e": "%2e%2e",
    ".": ".",
    "..": "..",
    "<img src=x onerror=alert(1)>": "<img src=x onerror=alert(1)>",
    "?a=b&c+d#e": "?a=b&c+d#e",
    "back\\slash": "back\\slash",
    "invoice\u202efdp.exe": "invoiceU+202Efdp.exe",
    "line\r\n\u0001": "lineU+000DU+000AU+0001",
  };
  const { keys } = await bucketWith("hostile");
  for (const key of [...Object.keys(shown), "z//../deep"]) {
    expect(await shared.root.tries("PUT", `/hostile/${encodeURIComponent(key)}`, { body: `is ${key}` })).toBe("200");
  }
  await using tab = await shared.open();
  await tab.go("objects", { bucket: "hostile" });
  await tab.lists(...Object.values(shown), "z/");
  for (const [at, key] of Object.keys(shown).entries()) {
    await tab.rows.nth(at).click();
    await until(async () => expect(await tab.page.locator("pre").textContent()).toBe(`is ${key}`));
    if (at % 3 === 0) expect((await tab.download(tab.link("Download"))).text).toBe(`is ${key}`);
  }
  for (const folder of ["z/", "/", "../"]) await tab.link(folder, tab.region("Folder")).click();
  await tab.lists("deep");

  await tab.link("hostile").click();
  await tab.sees("10 items");
  await tab.fill({ "Select all": true });
  await tab.click("Delete 10 items");
  await tab.submit("Delete", { 'Type "delete" to confirm': "delete" });
  expect(await keys()).toEqual([]);
});

test("stored HTML and SVG are shown, and never run", async () => {
  const script = "<script>alert(1); localStorage.ran = 'yes'</script>";
  const { put } = await bucketWith("pages");
  await put("page.html", script, { ContentType: "text/html", Metadata: { note: script } });
  await put("picture.svg", `<svg xmlns="http://www.w3.org/2000/svg" width="30" height="20">${script}</svg>`);
  await using tab = await shared.open();
  await tab.go("objects", { bucket: "pages", key: "page.html" });
  await until(async () => expect(await tab.page.getByText(script).count()).toBe(2));
  await tab.link("picture.svg").click();
  const picture = tab.page.getByAltText("Preview");
  await until(async () => expect(await picture.evaluate((image) => image.naturalWidth)).toBe(30));

  for (const address of [
    await picture.getAttribute("src"),
    "api/s3?bucket=pages&key=page.html&response-content-disposition=inline",
  ]) {
    await Promise.all([tab.page.waitForEvent("download"), tab.page.evaluate((url) => location.assign(url), address)]);
  }
  expect(await tab.page.evaluate(() => [localStorage.ran, document.cookie])).toEqual([undefined, ""]);
});

test("a stored page on the S3 port cannot use the session", async () => {
  const { put, keys } = await bucketWith("bait");
  await put("page.html", "<p>Bait", { ContentType: "text/html", Tagging: "a=b" });
  await using tab = await shared.open();
  await tab.go("objects", { bucket: "bait", key: "page.html" });
  await tab.click("Share");
  await tab.click("Create link");
  await tab.page.goto(await tab.dialog.getByLabel("Link", { exact: true }).inputValue());
  await tab.sees("Bait");
  const outcomes = await tab.page.evaluate((url) => {
    const call = (path, init) => fetch(`${url}/api/${path}`, { credentials: "include", ...init });
    const calls = [
      call("s3?bucket=bait&key=page.html", { method: "DELETE" }),
      call("s3?bucket=bait&key=new&uploads", { method: "POST", mode: "no-cors" }),
      call("session"),
    ];
    return Promise.allSettled(calls).then((all) => all.map(({ status }) => status));
  }, tab.url);
  expect(outcomes).toEqual(["rejected", "rejected", "rejected"]);
  expect([await keys(), (await shared.root.s3.listMultipartUploads({ Bucket: "bait" })).Uploads]).toEqual([
    ["page.html"],
    undefined,
  ]);
});

test("tags are edited, and a deleted object's version comes back as encrypted as it was", async () => {
  const { s3 } = shared.root;
  const { put, read } = await bucketWith("history");
  const object = { Bucket: "history", Key: "a?b c" };
  await s3.putBucketVersioning({ Bucket: "history", VersioningConfiguration: { Status: "Enabled" } });
  await put(object.Key, "first", { ServerSideEncryption: "AES256" });
  await put(object.Key, "second", { Tagging: "old=1&kept=2" });
  await put(`${object.Key}d`, "neighbour");
  await using tab = await shared.open();
  await tab.go("objects", { bucket: "history", key: object.Key });
  await tab.click("Edit tags");
  await tab.click("Remove tag 2");
  await tab.click("Add a tag");
  await tab.submit("Save", { "Key 2": "néw", "Value 2": "a + b" });
  await tab.sees("néw: a + b");
  expect((await s3.getObjectTagging(object)).TagSet).toEqual([
    { Key: "kept", Value: "2" },
    { Key: "néw", Value: "a + b" },
  ]);

  await tab.click("Delete");
  await tab.sees("they can be restored");
  await tab.submit("Delete");
  await tab.lists("a?b cd");
  await tab.fill({ "Show deleted": true });
  await tab.link("a?b c").click();
  await tab.sees("Delete marker");
  expect(await tab.download(tab.link("Download this version").first())).toEqual({ name: "a_b c", text: "second" });
  await tab.button("Restore this version").last().click();
  await tab.submit("Restore");
  expect([await read(object.Key), (await s3.headObject(object)).ServerSideEncryption]).toEqual(["first", "AES256"]);

  await tab.sees("first");
  await tab
    .region("Versions")
    .getByRole("button", { name: /^Delete/ })
    .first()
    .click();
  await tab.submit("Delete");
  await tab.sees("This object is deleted");
});

test("a read-only user is offered nothing else, and is refused it", async () => {
  const { keys } = await bucketWith("library", { book: "words" });
  const reader = await shared.root.addUser("reader", allow(["s3:ListBucket", "s3:GetObject"], "library", "library/*"));
  await using tab = await shared.open(reader.keys);
  await tab.link("library").waitFor();
  expect(await tab.page.getByRole("link").allTextContents()).toEqual(["Bunker", "Buckets", "Access keys", "library"]);
  expect(await tab.button("New bucket").count()).toBe(0);
  await tab.link("library").click();
  await tab.link("book").click();
  await tab.sees("words");
  const offered = await tab.page
    .locator("main button")
    .evaluateAll((all) => all.map((one) => one.ariaLabel ?? one.textContent));
  expect([offered, await tab.page.getByRole("checkbox").count()]).toEqual([
    ["Refresh", "Close the details", "Share"],
    0,
  ]);

  await Bun.write(join(shared.server.root, "graffiti"), "text");
  await drop(tab, join(shared.server.root, "graffiti"));
  await tab.sees("s3:PutObject is not allowed");
  expect(await keys()).toEqual(["book"]);
  for (const page of ["settings", "users", "health"]) {
    await tab.go(page, { bucket: "library" });
    await tab.sees("Your policy does not allow");
  }
  await shared.root.admin.json("PUT", "/set-user-status", { query: { accessKey: "reader", status: "disabled" } });
  await tab.link("Buckets").click();
  await tab.sees("You have been signed out.");
});

test("somebody with only a home folder is led to it", async () => {
  await bucketWith("homes", { "ann/diary": "dear", "bob/diary": "dear" });
  const home = `\${aws:username}/*`;
  const listing = { ...allow("s3:ListBucket", "homes"), Condition: { StringLike: { "s3:prefix": home } } };
  const ann = await shared.root.addUser("ann", listing, allow("s3:*", `homes/${home}`));
  await using tab = await shared.open(ann.keys);
  await tab.link("homes/ann/").waitFor();
  expect(await tab.button("New bucket").count()).toBe(0);
  await tab.click("Open a bucket by name");
  await tab.submit("Open", { Name: "homes" });
  await tab.link("ann/").click();
  await tab.lists("diary");
  await tab.click("New folder");
  await tab.submit("Create", { Name: "poems" });
  await tab.link("ann").click();
  await tab.lists("diary", "poems/");
});
