import { expect, test } from "bun:test";
import { once } from "node:events";
import { createServer } from "node:http";
import { systemClock } from "../../../src/common/clock.ts";
import { ignore } from "../../../src/common/errors.ts";
import { createLog } from "../../../src/common/log.ts";
import { fetchRange, Superseded } from "../../../src/services/cache/origin.ts";
import { isOutage, Refused } from "../../../src/services/remote/errors.ts";
import { RemoteStore } from "../../../src/services/remote/remote-store.ts";

const OBJECT = { bucket: "bucket", key: "key" };

/** For what a real store will not do on demand. Probes are answered at once. */
async function remoteOf(answer, clock = systemClock) {
  const server = createServer((request, response) =>
    request.url.startsWith("/?") ? response.end() : answer(request, response),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  const origin = `http://127.0.0.1:${server.address().port}`;
  const settings = { origin, credentials: { accessKey: "key", secretKey: "secret" }, region: "here", timeoutMs: 5000 };
  const remote = new RemoteStore(settings, clock, createLog("text", ignore));
  const dispose = () => {
    remote.close();
    server.close().closeAllConnections();
  };
  return Object.assign(remote, { [Symbol.dispose]: dispose });
}

async function textOf({ body }) {
  let text = "";
  for await (const chunk of body) text += chunk;
  return text;
}

test("a slow request is waited for while the store answers others", async () => {
  const timers = new Set<() => Promise<void>>();
  const after = (_, action) => timers.add(action) && (() => timers.delete(action));
  using remote = await remoteOf(
    async (_, response) => {
      for (const timeOut of [...timers]) await timeOut();
      response.end("late");
    },
    { ...systemClock, after },
  );
  expect(await textOf(await remote.send({ method: "GET", ...OBJECT }))).toBe("late");
});

test("a read that meets a closed connection is sent again, and a write that may have arrived is not", async () => {
  const used = new Set();
  using remote = await remoteOf(({ socket }, response) =>
    used.has(socket) ? socket.destroy() : used.add(socket) && response.end("ok"),
  );
  for (let count = 0; count < 3; count++)
    expect(await textOf(await remote.send({ method: "GET", ...OBJECT }))).toBe("ok");
  expect(remote.isOnline).toBe(true);
  await Bun.sleep(1);
  await expect(remote.send({ method: "POST", ...OBJECT })).rejects.toMatchObject({ mayHaveArrived: true });
});

test.each([
  [307, false],
  [404, false],
  [501, false],
  [502, true],
])("%d is a refusal, and an outage: %p", async (status, outage) => {
  using remote = await remoteOf((_, response) => response.writeHead(status, { location: "/" }).end("<Code>Why</Code>"));
  const error = await remote.send({ method: "GET", ...OBJECT }).catch((thrown) => thrown);
  expect([error instanceof Refused, error.remoteCode, isOutage(error), remote.isOnline]).toEqual([
    true,
    "Why",
    outage,
    true,
  ]);
});

test.each([
  [200, { etag: '"a"' }],
  [206, { etag: '"b"', "content-range": "bytes 2-3/9" }],
  [206, { etag: '"a"', "content-range": "bytes 0-1/9" }],
])("a %d with %j is not taken for the range that was asked for", async (status, headers) => {
  using remote = await remoteOf((_, response) =>
    response.writeHead(status, { ...headers, "content-length": 2 }).end("xx"),
  );
  await expect(fetchRange(remote, { ...OBJECT, version: "" }, { etag: '"a"', size: 9 }, 2, 4)).rejects.toBeInstanceOf(
    Superseded,
  );
});
