/** The nginx set-up of docs/websites.md, with only its addresses changed. It needs nginx on the PATH. */
import { expect, test } from "bun:test";
import { join } from "node:path";
import { noise, useServer } from "../e2e/s3/harness.ts";
import { freePort } from "../support/ports.ts";
import { TestProcess } from "../support/process.ts";
import { until } from "../support/until.ts";
import { ROOT } from "./support.ts";

const t = useServer({ env: { BUNKER_WEBSITE_DOMAIN: "example", BUNKER_TRUSTED_PROXIES: "127.0.0.1" } });

async function startNginx(root: string, port: number) {
  const [, servers] = /```nginx\n(.*?)```/s.exec(await Bun.file(join(ROOT, "docs/websites.md")).text());
  const local = servers.replaceAll("listen 80", `listen 127.0.0.1:${port}`).replace(":9000", `:${t.server.port}`);
  const folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${kind};`);
  await Bun.write(join(root, "nginx.conf"), `events {} http { access_log off; ${folders.join(" ")} ${local} }`);
  const alone = "daemon off; master_process off; pid nginx.pid;";
  return new TestProcess(["nginx", "-p", root, "-c", "nginx.conf", "-e", "stderr", "-g", alone]);
}

test.skipIf(!Bun.which("nginx"))("a folder is served as a site through nginx, and the API is not", async () => {
  const Bucket = t.bucket;
  const Statement = [{ Effect: "Allow", Principal: "*", Action: "s3:GetObject", Resource: `arn:aws:s3:::${Bucket}/*` }];
  await t.s3.putBucketPolicy({ Bucket, Policy: JSON.stringify({ Statement }) });
  await t.s3.putBucketWebsite({ Bucket, WebsiteConfiguration: { IndexDocument: { Suffix: "index.html" } } });
  await Promise.all(["project/index.html", "project/a b/index.html", "project/404.html"].map((key) => t.put(key)));
  const video = noise(500_000);
  await t.put("project/video", video);

  const port = freePort();
  await using _nginx = await startNginx(t.server.root, port);
  const visit = (path, headers = {}) =>
    fetch(`http://127.0.0.1:${port}${path}`, {
      headers: { host: `project.${Bucket}.example`, ...headers },
      redirect: "manual",
    });
  await until(async () => expect(await (await visit("/")).text()).toBe("project/index.html"));
  expect((await visit("/a%20b")).headers.get("location")).toBe("/a%20b/");
  expect(await (await visit("/a%20b/")).text()).toBe("project/a b/index.html");
  expect(video.subarray(9).equals(await (await visit("/video", { range: "bytes=9-" })).bytes())).toBe(true);
  const missing = await visit("/minio/health/live");
  expect([missing.status, await missing.text()]).toEqual([404, "project/404.html"]);
  expect((await visit("/minio/health/live", { host: "localhost" })).status).toBe(404);
});
