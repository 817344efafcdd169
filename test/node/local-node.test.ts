import { expect, test } from "bun:test";
import { SetupError } from "../../src/common/errors.ts";
import { findLocalNode } from "../../src/node/local-node.ts";

const NAMES = {
  me: ["192.0.2.1"],
  alias: ["2001:DB8:0::1"],
  debian: ["127.0.1.1"],
  peer: ["192.0.2.2"],
  "pod-0.svc": ["192.0.2.9"],
};
const network = {
  resolve: async (host) => NAMES[host] ?? Promise.reject(new Error("ENOTFOUND")),
  localAddresses: () => ["127.0.0.1", "192.0.2.1", "2001:db8::1", "fe80::1%eth0"],
  hostname: () => "pod-0",
};

const origins = (nodes: string) => nodes.split(" ").map((node) => `http://${node}`);
const find = (nodes: string, host: string) => findLocalNode(origins(nodes), { host, port: 9000 }, network);

test.each([
  ["peer:9000 me:9000 me:9000", "", "me:9000"],
  ["peer:9000 alias:9000", "::", "alias:9000"],
  ["peer:9000 [2001:db8::1]:9000", "", "[2001:db8::1]:9000"],
  ["peer:9000 debian:9000", "0.0.0.0", "debian:9000"],
  ["me:19000 me:9000 me:9001", "", "me:9000"],
  ["127.0.0.1:9000 127.0.0.2:9000", "127.0.0.2", "127.0.0.2:9000"],
  ["debian:9000 192.0.2.1:9000", "me", "192.0.2.1:9000"],
  ["unborn:9000 me:9000", "", "me:9000"],
  ["peer:9000 pod-0.svc:9000", "", "pod-0.svc:9000"],
])("among %s, listening on %j, this is %s", async (nodes, host, expected) => {
  expect(await find(nodes, host)).toBe(`http://${expected}`);
});

test("has no answer while a name that matters does not resolve", async () => {
  expect(await find("unborn:9000 peer:9000", "")).toBeUndefined();
  expect(await find("me:9000 peer:9000", "unborn")).toBeUndefined();
});

test.each([
  ["me:9001 unborn:9001", "", "port 9000, which none of the nodes uses"],
  ["peer:9000 unborn:9001", "", "None of the nodes"],
  ["me:9000 peer:9000", "127.0.0.1", "None of the nodes"],
  ["127.0.0.1:9000 127.0.0.2:9000", "", "Several nodes"],
  ["me:9000 alias:9000", "", "Several nodes"],
])("refuses %s when listening on %j", async (nodes, host, message) => {
  await expect(find(nodes, host)).rejects.toThrow(SetupError);
  await expect(find(nodes, host)).rejects.toThrow(message);
});

test("knows localhost through the system's resolver", async () => {
  const nodes = origins("localhost:9000 localhost:9001");
  expect(await findLocalNode(nodes, { host: "", port: 9001 })).toBe("http://localhost:9001");
});
