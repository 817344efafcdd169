import { startNode } from "./support.ts";

const [self, ...peers] = process.argv.slice(2);
const { mesh } = await startNode(self, peers);
mesh.onChange((peer) => console.log(peer.problem ?? "online"));
