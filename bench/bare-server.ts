/** Answers a GET of /BYTES with that many bytes from memory, on the listener that Bunker uses, and does nothing else. */
import { createServer } from "node:http";

const content = Buffer.alloc(2 ** 20);

createServer(async (request, response) => {
  const bytes = Number(request.url?.slice(1));
  response.writeHead(200, { "Content-Length": bytes });
  let left = bytes;
  for (; left > content.length; left -= content.length)
    await new Promise((resolve) => response.write(content, resolve));
  response.end(content.subarray(0, left));
}).listen(Number(process.argv[2]), "127.0.0.1", () => console.log("listening"));
