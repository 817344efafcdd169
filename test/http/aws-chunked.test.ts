import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { AwsChunkedDecoder } from "../../src/http/aws-chunked.ts";
import { TransferError } from "../../src/http/errors.ts";
import { frame } from "../iam/sign.ts";

const RUNS = { seed: 2024, numRuns: 300 };
const chunkLists = fc.array(fc.uint8Array({ minLength: 1, maxLength: 300 }), { maxLength: 6 });

function decode(body: Buffer | string, pieceBytes = Number.POSITIVE_INFINITY) {
  const bytes = Buffer.from(body);
  const decoder = new AwsChunkedDecoder();
  const data: Buffer[] = [];
  for (let offset = 0; offset < bytes.length; offset += pieceBytes) {
    data.push(...decoder.decode(bytes.subarray(offset, offset + pieceBytes)));
  }
  return { data: Buffer.concat(data), trailers: Object.fromEntries(decoder.finish()) };
}

test("gives back the chunks and trailers, wherever the body is cut into pieces", () => {
  const trailers = { "x-amz-checksum-crc32": "AAAAAA==" };
  fc.assert(
    fc.property(chunkLists, fc.integer({ min: 1, max: 400 }), (chunks, pieceBytes) => {
      expect(decode(frame(chunks, trailers), pieceBytes)).toEqual({ data: Buffer.concat(chunks), trailers });
    }),
    RUNS,
  );
});

test("a body that stops short of its final chunk is incomplete", () => {
  fc.assert(
    fc.property(chunkLists, fc.nat(), (chunks, cut) => {
      const body = frame(chunks);
      expect(() => decode(body.subarray(0, cut % (body.length - 2)))).toThrow("ended before its final chunk");
    }),
    RUNS,
  );
});

test("damage is decoded or refused, and never a crash", () => {
  fc.assert(
    fc.property(chunkLists, fc.nat(), fc.nat(255), (chunks, at, byte) => {
      const body = frame(chunks);
      body[at % body.length] = byte;
      try {
        expect(decode(body).data.length).toBeLessThan(body.length);
      } catch (error) {
        expect(error).toBeInstanceOf(TransferError);
      }
    }),
    RUNS,
  );
});

test("hands on a chunk's start, uncopied, before its end has come", () => {
  const input = Buffer.from("40000000\r\nhello");
  const [data] = new AwsChunkedDecoder().decode(input);
  expect(data.toString()).toBe("hello");
  expect(data.buffer).toBe(input.buffer);
});

test.each([
  ["zz\r\nhello\r\n0\r\n\r\n", "size in hexadecimal"],
  ["-5\r\nhello\r\n0\r\n\r\n", "size in hexadecimal"],
  ["3\r\nhello\r\n0\r\n\r\n", "longer than its header says"],
  ["5".repeat(2000), "a line is too long"],
  [`0\r\n${"\r\n".repeat(100)}`, "too many lines"],
  ["0\r\nno colon\r\n\r\n", "name:value"],
  ["0\r\na:1\r\nA:2\r\n\r\n", "repeated"],
  ["0\r\nx-amz-checksum-crc32:AAA", "ended before"],
])("refuses case %#", (body, cause) => {
  expect(() => decode(body)).toThrow(cause);
});
