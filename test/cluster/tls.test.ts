import { expect, test } from "bun:test";
import { Agent } from "node:https";
import { join } from "node:path";
import { selfSigned } from "../http/self-signed.ts";
import { planCluster } from "../support/cluster.ts";
import { Contents, clientOf, LARGE } from "../support/contents.ts";
import { refusedStart, untilLogged } from "../support/probes.ts";
import { until } from "../support/until.ts";
import { LEAN } from "./support.ts";

test("nodes verify each other over TLS, and take new certificates and authorities without a restart", async () => {
  await using cluster = await planCluster({ nodes: 2, scheme: "https", args: ["--certs-dir", "certs"], env: LEAN });
  const [first, second] = cluster.nodes;
  const install = async (node, { cert, key }) => {
    await Bun.write(join(node.root, "certs/public.crt"), cert);
    await Bun.write(join(node.root, "certs/private.key"), key);
  };
  const trust = (node, { cert }) => Bun.write(join(node.root, "certs/CAs/peer.crt"), cert);
  const clientTrusting = (node, { cert }) =>
    clientOf(node, { requestHandler: { httpsAgent: new Agent({ ca: cert }) } });
  const [one, two, renewed] = ["one", "two", "renewed"].map(selfSigned);

  await Bun.write(join(first.root, "certs/CAs/.keep"), "");
  expect(await refusedStart(first)).toContain("https URLs, but there is no certificate");

  await Promise.all([install(first, one), install(second, two)]);
  for (const node of cluster.nodes) node.launch();
  for (const node of cluster.nodes) await node.process.waitFor(/Waiting for a node.*(certificate|TLS)/);
  await Promise.all([trust(first, two), trust(second, one)]);
  await Promise.all([first.ready(), second.ready()]);
  const contents = await until(() => Contents.create(clientTrusting(first, one)));
  await contents.putAssortment();
  await contents.verify(clientTrusting(second, two));

  await install(second, renewed);
  await untilLogged(second, "Reloaded the TLS certificate");
  await contents.put("on the same connection", LARGE);
  await contents.verify(clientTrusting(second, renewed));

  await first.stop();
  first.launch();
  await first.process.waitFor(/Peer is offline.*(certificate|TLS)/);
  await trust(first, renewed);
  await first.ready();
  await until(() => contents.put("on a new connection", LARGE));
  await contents.verify(clientTrusting(second, renewed));
});
