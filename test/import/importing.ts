import { type Env, runBunker } from "../support/process.ts";
import { type ServerOptions, startServer } from "../support/server.ts";
import { KMS_KEY, MINIO_ROOT, type Store } from "./minio.ts";

/** Its root and its KMS key are not MinIO's. */
export function startTarget({ env, ...options }: ServerOptions = {}) {
  const key = `new:${Buffer.alloc(32, "bunker").toString("base64")}`;
  return startServer({ drives: 1, env: { BUNKER_KMS_SECRET_KEY: key, ...env }, ...options });
}

export function importEnv(target: Store): Env {
  return {
    BUNKER_ROOT_USER: target.accessKey,
    BUNKER_ROOT_PASSWORD: target.secretKey,
    BUNKER_SOURCE_ACCESS_KEY: MINIO_ROOT.accessKey,
    BUNKER_SOURCE_SECRET_KEY: MINIO_ROOT.secretKey,
    MINIO_KMS_SECRET_KEY: KMS_KEY,
  };
}

export async function runImport(target: Store, args: string[], env: Env = {}) {
  const command = ["import", ...args, "--to", target.endpoint, "--json"];
  const { exitCode, stdout, output } = await runBunker(command, { env: { ...importEnv(target), ...env } });
  if (exitCode === 1) throw new Error(output);
  const lines = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  const summary = lines.pop();
  // Every run has these.
  const findings = lines.filter(({ item }) => item !== "server configuration" && item !== "hidden keys");
  return { exitCode, summary, findings, failed: findings.filter(({ level }) => level === "failed") };
}
