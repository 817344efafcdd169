import "../../src/node/drive-thread.ts";

new BroadcastChannel("crash").onmessage = () => {
  throw new Error("A bug");
};
