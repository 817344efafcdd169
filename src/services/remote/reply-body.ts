/** Reading a reply to its end leaves its connection fit for the next request. */
const MAX_TEXT_BYTES = 2 ** 20;

/** Stops once it has more than `maxBytes`, so the length tells whether the body was cut short. */
export async function readBody(body: AsyncIterable<Buffer>, maxBytes: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of body) {
    // A chunk is valid only until the next is asked for.
    chunks.push(Buffer.from(chunk));
    length += chunk.length;
    if (length > maxBytes) break;
  }
  return Buffer.concat(chunks);
}

/** For a reply that is known to be short. */
export async function textOf({ body }: { body: AsyncIterable<Buffer> }): Promise<string> {
  return (await readBody(body, MAX_TEXT_BYTES)).toString();
}
