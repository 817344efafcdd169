/** A real MinIO on loopback, and the clients that the tests use for it and for Bunker alike. */
import { existsSync, readFileSync } from "node:fs";
import { Agent } from "node:https";
import { join } from "node:path";
import { S3 } from "@aws-sdk/client-s3";
import { AdminClient } from "../admin/client.ts";
import { freePort } from "../support/ports.ts";
import { type Env, TestProcess } from "../support/process.ts";
import { until } from "../support/until.ts";

export const MINIO_ROOT = { accessKey: "minio-root", secretKey: "minio-root-password" };
export const KMS_KEY = `old:${Buffer.alloc(32, "minio").toString("base64")}`;

export interface Store {
  endpoint: string;
  accessKey: string;
  secretKey: string;
  /** The certificate of one that speaks TLS. */
  ca?: string;
}

export function clientsOf({ endpoint, accessKey, secretKey, ca }: Store) {
  const s3 = new S3({
    endpoint,
    region: "us-east-1",
    credentials: { accessKeyId: accessKey, secretAccessKey: secretKey },
    forcePathStyle: true,
    defaultsMode: "legacy",
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
    maxAttempts: 1,
    ...(ca && { requestHandler: { httpsAgent: new Agent({ ca }) } }),
  });
  return { s3, admin: new AdminClient({ endpoint, accessKey, secretKey, ca }), [Symbol.dispose]: () => s3.destroy() };
}

/** It speaks TLS if `root` has a certificate in `certs`. */
export async function startMinio(binary: string, root: string, drives: string[], env: Env = {}) {
  const address = `127.0.0.1:${freePort()}`;
  const certs = join(root, "certs");
  const ca = existsSync(join(certs, "public.crt")) ? readFileSync(join(certs, "public.crt"), "utf8") : undefined;
  const process = new TestProcess([binary, "server", "--address", address, "--certs-dir", certs, ...drives], {
    cwd: root,
    env: {
      MINIO_ROOT_USER: MINIO_ROOT.accessKey,
      MINIO_ROOT_PASSWORD: MINIO_ROOT.secretKey,
      MINIO_UPDATE: "off",
      MINIO_CI_CD: "on",
      MINIO_BROWSER: "off",
      ...env,
    },
  });
  const store = { endpoint: `${ca ? "https" : "http"}://${address}`, ca, ...MINIO_ROOT };
  await until(() => clientsOf(store).admin.bytes("GET", "/list-users")).catch(async (error) => {
    await process.stop("SIGKILL");
    throw new Error(`${error}\n${process.output}`);
  });
  return { ...store, process, [Symbol.asyncDispose]: () => process[Symbol.asyncDispose]() };
}
