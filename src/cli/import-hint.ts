/** For a server that was pointed at MinIO's drives: the commands that move them in. */
import { SetupError } from "../common/errors.ts";
import { MINIO_DRIVE } from "../drive/format.ts";
import { shellQuote } from "./banner.ts";

const NODE = /^https?:\/\/[^/]+/i;

/** Any other error is returned as it is. */
export function withImportHint(error: unknown, patterns: string[], port: number): unknown {
  if (!(error instanceof SetupError && error.message.includes(MINIO_DRIVE))) return error;
  const to = `--to http://127.0.0.1:${port}`;
  const folders = [...new Set(patterns.map((pattern) => shellQuote(pattern.replace(NODE, ""))))];
  const gather = patterns.some((pattern) => NODE.test(pattern))
    ? "\n\nThat needs the drives of every node on one machine, under the folders that you give."
    : "";
  return new SetupError(
    `${error.message}\n\nStart Bunker on empty folders. Then, with MinIO stopped:\n\n` +
      `  bunker import minio ${folders.join(" ")} ${to}${gather}\n\nOr with MinIO running:\n\n  bunker import s3 MINIO_URL ${to}`,
  );
}
