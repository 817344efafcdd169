import { expect, test } from "bun:test";
import { peerSitesOf } from "../../../src/services/sites/objects.ts";

test("objects keep their routes while the link cannot be read", async () => {
  const unreadable = () => Promise.reject(new Error("No quorum."));
  const links = { current: unreadable };
  const peer = { site: { id: "b", name: "b", endpoint: "http://b" }, client: { credentials: {} } };
  const sites = peerSitesOf(links, { all: async () => [peer] });
  expect(await sites()).toEqual([]);

  links.current = async () => ({ resyncs: {} });
  const known = await sites();
  expect(known).toMatchObject([{ id: "b", origin: "http://b" }]);
  links.current = unreadable;
  expect(await sites()).toBe(known);
});
