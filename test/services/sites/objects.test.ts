import { expect, test } from "bun:test";
import { Links } from "../../../src/services/sites/link.ts";
import { peerSitesOf } from "../../../src/services/sites/objects.ts";

test("objects keep their routes while the link cannot be read, and a delete waits until it has been", async () => {
  const unreadable = () => Promise.reject(new Error("No quorum."));
  const documentCache = { read: unreadable };
  const links = new Links({ store: { documentCache } });
  const sites = peerSitesOf(links, { all: unreadable }, () => "a");
  expect(await sites(false)).toEqual([]);
  await expect(sites(true)).rejects.toThrow("No quorum.");

  const roster = { a: { name: "a", endpoint: "http://a" }, b: { name: "b", endpoint: "http://b" } };
  documentCache.read = async () => ({ value: { roster, resyncs: {} } });
  await links.current();
  documentCache.read = unreadable;
  const known = await sites(true);
  expect(known).toMatchObject([{ id: "b", origin: "http://b" }]);
  expect(await sites(false)).toBe(known);
});
