/** The objects of one size that a deployment has been given, a thousand to a folder, and what is done with them. */

import { hash, randomBytes } from "node:crypto";
import { uriEncode } from "../src/iam/uri-encode.ts";
import type { Connection, Request } from "./client.ts";
import { BUCKET, type Deployment } from "./deployment.ts";

export const FOLDER_KEYS = 1000;

const BLOCK = randomBytes(2 ** 20);
const PART_BYTES = 16 * 2 ** 20;
/** A prime, so that one read after another lands far from the last and all keys get their turn. */
const STRIDE = 104_729;

export function xmlBody(xml: string): Pick<Request, "body" | "headers"> {
  const block = Buffer.from(xml);
  return { body: { block, bytes: block.length }, headers: `content-md5:${hash("md5", block, "base64")}\r\n` };
}

function occurrences(text: string, mark: string): number {
  let count = 0;
  for (let at = text.indexOf(mark); at !== -1; at = text.indexOf(mark, at + 1)) count++;
  return count;
}

export class Objects {
  count = 0;
  #reads = 0;

  constructor(
    readonly deployment: Deployment,
    readonly bytes: number,
  ) {}

  static keyOf(index: number): string {
    return `folder-${Math.floor(index / FOLDER_KEYS)}/object-${index}`;
  }

  #nextToRead(): string {
    return `${BUCKET}/${Objects.keyOf((this.#reads++ * STRIDE) % this.count)}`;
  }

  /** Always a new key. */
  put = (connection: Connection): Promise<unknown> => {
    const path = `${BUCKET}/${Objects.keyOf(this.count++)}`;
    return connection.send({ method: "PUT", path, body: { block: BLOCK, bytes: this.bytes } });
  };

  putInParts = async (connection: Connection): Promise<void> => {
    const path = `${BUCKET}/${Objects.keyOf(this.count++)}`;
    const { text } = await connection.send({ method: "POST", path, query: "uploads=", keep: true });
    const upload = `uploadId=${uriEncode(/<UploadId>([^<]+)/.exec(text)?.[1] ?? "")}`;
    let parts = "";
    for (let number = 1, left = this.bytes; left > 0; number++, left -= PART_BYTES) {
      const body = { block: BLOCK, bytes: Math.min(left, PART_BYTES) };
      const { head } = await connection.send({ method: "PUT", path, query: `partNumber=${number}&${upload}`, body });
      parts += `<Part><PartNumber>${number}</PartNumber><ETag>${/\netag: *(\S+)/i.exec(head)?.[1]}</ETag></Part>`;
    }
    const completion = xmlBody(`<CompleteMultipartUpload>${parts}</CompleteMultipartUpload>`);
    const reply = await connection.send({ method: "POST", path, query: upload, ...completion, keep: true });
    if (!reply.text.includes("<ETag>")) throw new Error(`${path} was not completed: ${reply.text}`);
  };

  get = async (connection: Connection): Promise<void> => {
    const path = this.#nextToRead();
    const { bytes } = await connection.send({ method: "GET", path });
    if (bytes !== this.bytes) throw new Error(`${path} has ${bytes} bytes instead of ${this.bytes}`);
  };

  head = (connection: Connection): Promise<unknown> => connection.send({ method: "HEAD", path: this.#nextToRead() });

  /** The newest thousand. */
  deleteBatch = async (connection: Connection): Promise<void> => {
    const first = Math.max(0, this.count - FOLDER_KEYS);
    const objects = Array.from(
      { length: this.count - first },
      (_, at) => `<Object><Key>${Objects.keyOf(first + at)}</Key></Object>`,
    );
    this.count = first;
    const request = xmlBody(`<Delete>${objects.join("")}</Delete>`);
    const { text } = await connection.send({ method: "POST", path: BUCKET, query: "delete=", ...request, keep: true });
    if (occurrences(text, "<Deleted>") !== objects.length)
      throw new Error(`A batch was not deleted: ${text.slice(0, 500)}`);
  };

  listFlat = async (connection: Connection): Promise<void> => this.#checkCount(await this.#list(connection, ""));

  /** As a file browser or a sync tool does: the root, then each folder. */
  listByFolder = async (connection: Connection): Promise<void> =>
    this.#checkCount(await this.#list(connection, "", "delimiter=%2F&"));

  listFirstPage = (connection: Connection): Promise<unknown> =>
    connection.send({ method: "GET", path: BUCKET, query: "list-type=2" });

  async #list(connection: Connection, prefix: string, delimiter = ""): Promise<number> {
    let keyCount = 0;
    let token: string | undefined;
    do {
      const query = `${token ? `continuation-token=${uriEncode(token)}&` : ""}${delimiter}list-type=2&prefix=${uriEncode(prefix)}`;
      const { text } = await connection.send({ method: "GET", path: BUCKET, query, keep: true });
      keyCount += occurrences(text, "<Key>");
      for (const [, folder = ""] of delimiter ? text.matchAll(/<CommonPrefixes><Prefix>([^<]+)/g) : []) {
        keyCount += await this.#list(connection, folder, delimiter);
      }
      token = /<NextContinuationToken>([^<]+)/.exec(text)?.[1];
    } while (token && keyCount <= this.count);
    return keyCount;
  }

  #checkCount(keyCount: number): void {
    if (keyCount !== this.count) throw new Error(`The listing has ${keyCount} keys instead of ${this.count}`);
  }
}
